# `distfuse serve` on Kubernetes. See docs/service.md. Set the image (built from cluster/Dockerfile) and the feed, and run:
#   kubectl create secret generic distfuse --from-literal=DISTFUSE_TOKEN=$(openssl rand -hex 16)
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: distfuse
spec:
  serviceName: distfuse
  replicas: 1  # one service holds a folder
  selector:
    matchLabels: {app: distfuse}
  template:
    metadata:
      labels: {app: distfuse}
    spec:
      securityContext: {fsGroup: 100}  # the group of the image's user
      containers:
        - name: distfuse
          image: YOUR-REGISTRY/distfuse:1.0.0
          command: [distfuse, serve, "https://YOUR-FEED/gbfs.json", --out, /data/service, --host, 0.0.0.0]
          envFrom:
            - secretRef: {name: distfuse}
          ports:
            - containerPort: 8080
          # Not /healthz: a restart mends no feed, and the board must stay up to say that the feed is gone.
          readinessProbe:
            tcpSocket: {port: 8080}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: distfuse
spec:
  selector: {app: distfuse}
  ports:
    - port: 8080
