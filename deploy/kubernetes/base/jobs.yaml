# What sets each job apart. every-job.yaml adds the rest.
# This one runs only when asked: kubectl -n cflat create job build-1 --from cronjob/cflat-build
# The builders do the work, and a second attempt resumes the first.
apiVersion: batch/v1
kind: CronJob
metadata: {name: cflat-build}
spec:
  schedule: "@yearly"
  suspend: true
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: cflat
              args: [build, --spread]
              resources:
                requests: {cpu: "1", memory: 1Gi}
                limits: {memory: 4Gi}
---
apiVersion: batch/v1
kind: CronJob
metadata: {name: cflat-gc}
spec:
  schedule: "17 3 * * *"
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: cflat
              args: [gc]
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {memory: 1Gi}
