# Append the latest trips and update the forecast, every hour. See docs/hourly.md.
# Set the image (built from cluster/Dockerfile), the bucket, and a service account that may use the bucket.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: distfuse-hourly
spec:
  schedule: "5 * * * *"
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 1800
  jobTemplate:
    spec:
      backoffLimit: 1  # both commands may safely be run again
      activeDeadlineSeconds: 1500
      template:
        spec:
          serviceAccountName: distfuse
          restartPolicy: Never
          containers:
            - name: distfuse
              image: YOUR-REGISTRY/distfuse:1.0.0
              env:
                - {name: DATA, value: s3://YOUR-BUCKET}
              command: [sh, -ec]
              # Add --until now if your export to incoming/ is sure to have finished by then.
              args:
                - |
                  distfuse prepare $DATA/incoming --append --out $DATA/city --json
                  distfuse forecast $DATA/city --update $DATA/forecast --archive $DATA/archive --out $DATA/forecast --json
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
