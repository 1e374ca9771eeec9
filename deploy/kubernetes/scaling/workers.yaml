apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: cflat-worker}
spec:
  scaleTargetRef: {name: cflat-worker}
  minReplicaCount: 2
  maxReplicaCount: 32
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # A backlog that one more worker would clear can be many times the target.
        scaleUp:
          policies: [{type: Percent, value: 100, periodSeconds: 30}]
  triggers:
    # A request is deleted as it is answered, so a stream's length is its lag. Redis's own `lag` can
    # be unknown after deletions, and naming a consumerGroup would make KEDA ignore streamLength.
    - type: redis-streams
      name: requests
      metadata: {address: "redis.cflat.svc:6379", stream: "cflat:requests", streamLength: "500"}
      authenticationRef: {name: cflat-scale}
    - type: redis-streams
      name: slow-requests
      metadata: {address: "redis.cflat.svc:6379", stream: "cflat:requests:slow", streamLength: "4"}
      authenticationRef: {name: cflat-scale}
    # Workers that keep up leave no backlog. This keeps them for as long as they are busy.
    - type: cpu
      metricType: Utilization
      metadata: {value: "70"}
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata: {name: cflat-scale}
spec:
  secretTargetRef:
    - {parameter: username, name: cflat-scale, key: username}
    - {parameter: password, name: cflat-scale, key: password}
