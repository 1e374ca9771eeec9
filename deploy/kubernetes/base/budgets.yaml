# Draining nodes takes one pod of a service at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: cflat-worker}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: worker}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: cflat-consumer}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: consumer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: cflat-resummarizer}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: resummarizer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: cflat-watcher}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: watcher}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: cflat-tracker}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: tracker}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: cflat-gateway}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
