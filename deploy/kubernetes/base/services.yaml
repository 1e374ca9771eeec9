# What sets each service apart. every-service.yaml adds the rest.
# The memory suits a city: the limit must leave room for the mapped summaries.
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-worker}
spec:
  # It has no `replicas`, which would undo the scaling whenever this is applied.
  selector:
    matchLabels: &worker {app.kubernetes.io/component: worker}
  template:
    metadata: {labels: *worker}
    spec:
      containers:
        - name: cflat
          args: [worker]
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
---
# Of each of the next four, one works and one stands by.
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-consumer}
spec:
  replicas: 2
  selector:
    matchLabels: &consumer {app.kubernetes.io/component: consumer}
  template:
    metadata: {labels: *consumer}
    spec:
      containers:
        - name: cflat
          args: [consumer]
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 4Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-resummarizer}
spec:
  replicas: 2
  selector:
    matchLabels: &resummarizer {app.kubernetes.io/component: resummarizer}
  template:
    metadata: {labels: *resummarizer}
    spec:
      containers:
        - name: cflat
          args: [resummarizer]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 4Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-watcher}
spec:
  replicas: 2
  selector:
    matchLabels: &watcher {app.kubernetes.io/component: watcher}
  template:
    metadata: {labels: *watcher}
    spec:
      containers:
        - name: cflat
          args: [watcher]
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 4Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-tracker}
spec:
  replicas: 2
  selector:
    matchLabels: &tracker {app.kubernetes.io/component: tracker}
  template:
    metadata: {labels: *tracker}
    spec:
      containers:
        - name: cflat
          args: [tracker]
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 4Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-builder}
spec:
  replicas: 2
  selector:
    matchLabels: &builder {app.kubernetes.io/component: builder}
  template:
    metadata: {labels: *builder}
    spec:
      containers:
        - name: cflat
          args: [builder]
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-gateway}
spec:
  replicas: 2
  selector:
    matchLabels: &gateway {app.kubernetes.io/component: gateway}
  template:
    metadata: {labels: *gateway}
    spec:
      containers:
        - name: cflat
          args: [gateway]
          env:
            # Without it, nobody can change disruptions over HTTP.
            - name: CFLAT_TOKEN
              valueFrom:
                secretKeyRef: {name: cflat-gateway, key: token, optional: true}
          lifecycle:
            # It goes on serving until the Service has stopped sending to it.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata: {name: cflat-gateway}
spec:
  selector: {app.kubernetes.io/component: gateway}
  ports:
    - {name: http, port: 80, targetPort: http}
---
# Set it to one replica once the secret has CFLAT_FEED.
apiVersion: apps/v1
kind: Deployment
metadata: {name: cflat-feed}
spec:
  replicas: 0
  strategy: {type: Recreate}
  selector:
    matchLabels: &feed {app.kubernetes.io/component: feed}
  template:
    metadata: {labels: *feed}
    spec:
      containers:
        - name: cflat
          args: [feed]
          env:
            - name: CFLAT_FEED
              valueFrom:
                secretKeyRef: {name: cflat-feed, key: CFLAT_FEED}
            - name: CFLAT_HEADER
              valueFrom:
                secretKeyRef: {name: cflat-feed, key: CFLAT_HEADER, optional: true}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 2Gi}
