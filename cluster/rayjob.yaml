# One search on KubeRay, with workers that grow from 0. See docs/clusters.md.
# Set the image (built from cluster/Dockerfile), the bucket, and a service account that may use the bucket.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distfuse-seoul
spec:
  entrypoint: python jobs/cv_seoul.py --data s3://YOUR-BUCKET/seoul --out s3://YOUR-BUCKET/runs/seoul
  backoffLimit: 2  # a second attempt resumes the run
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 300
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
    headGroupSpec:
      serviceType: ClusterIP  # reach the dashboard with kubectl port-forward
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          serviceAccountName: distfuse
          containers:
            - name: ray-head
              image: YOUR-REGISTRY/distfuse:1.0.0
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 40
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: distfuse
            containers:
              - name: ray-worker
                image: YOUR-REGISTRY/distfuse:1.0.0
                resources:
                  requests: {cpu: "8", memory: 16Gi}
                  limits: {cpu: "8", memory: 16Gi}
