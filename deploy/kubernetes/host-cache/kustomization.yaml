# A node's services unpack each version once and share its memory. Without this, each has a copy.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: Deployment}
    patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: every-service}
      spec:
        template:
          spec:
            volumes:
              - name: cache
                emptyDir: null
                hostPath: {path: /var/cache/cflat, type: DirectoryOrCreate}
            initContainers:
              # The node creates the folder for root.
              - name: own-cache
                image: cflat
                command: [chown, "10001:10001", /cache]
                volumeMounts:
                  - {name: cache, mountPath: /cache}
                securityContext:
                  runAsNonRoot: false
                  runAsUser: 0
                  readOnlyRootFilesystem: true
                  allowPrivilegeEscalation: false
                  capabilities: {drop: [ALL], add: [CHOWN]}
                resources:
                  requests: {cpu: 10m, memory: 16Mi}
                  limits: {memory: 64Mi}
