apiVersion: batch/v1
kind: CronJob
metadata: {name: every-job}
spec:
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3
      ttlSecondsAfterFinished: 604800
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false # a Service named cflat would set CFLAT_PORT
          terminationGracePeriodSeconds: 30
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          volumes:
            - {name: cache, emptyDir: {}}
            - {name: tmp, emptyDir: {}}
            - {name: redis, secret: {secretName: cflat-redis}}
          containers:
            - name: cflat
              image: cflat
              envFrom:
                - configMapRef: {name: cflat}
                # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, unless the pods have a role
                - secretRef: {name: cflat-store, optional: true}
              volumeMounts:
                - {name: cache, mountPath: /cache}
                - {name: tmp, mountPath: /tmp}
                - {name: redis, mountPath: /etc/cflat/redis, readOnly: true}
              securityContext:
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
