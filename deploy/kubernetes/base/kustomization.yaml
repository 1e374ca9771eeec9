apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [services.yaml, budgets.yaml, jobs.yaml]
labels:
  - pairs: {app.kubernetes.io/name: cflat}
    includeSelectors: true
patches:
  - {path: every-service.yaml, target: {kind: Deployment}}
  - {path: every-job.yaml, target: {kind: CronJob}}
