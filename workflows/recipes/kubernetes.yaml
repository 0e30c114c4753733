# A Dask cluster with TLS, and a nightly run on it into S3. It expects:
#   an image `pathrisk:0.2.0` with pathrisk[s3] installed, the same for every pod;
#   a secret `dask-tls` with ca.crt, tls.crt and tls.key;
#   a secret `pathrisk-s3` with AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_REGION;
#   a volume claim `pathrisk-inputs` with the workflow and its files. Only the driver mounts it.
apiVersion: v1
kind: Service
metadata: {name: dask-scheduler}
spec:
  selector: {app: dask-scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: dask-scheduler}
spec:
  selector: {matchLabels: {app: dask-scheduler}}
  template:
    metadata: {labels: {app: dask-scheduler}}
    spec:
      containers:
        - name: scheduler
          image: pathrisk:0.2.0
          command: [dask, scheduler, --port=8786, "--dashboard-address=127.0.0.1:8787"]
          args: [--tls-ca-file=/tls/ca.crt, --tls-cert=/tls/tls.crt, --tls-key=/tls/tls.key]
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes: [{name: tls, secret: {secretName: dask-tls}}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: dask-worker}
spec:
  replicas: 16
  selector: {matchLabels: {app: dask-worker}}
  template:
    metadata: {labels: {app: dask-worker}}
    spec:
      containers:
        - name: worker
          image: pathrisk:0.2.0
          command: [dask, worker, "tls://dask-scheduler:8786", --nworkers=4, --nthreads=1]
          args:
            - --dashboard-address=127.0.0.1:0
            - --tls-ca-file=/tls/ca.crt
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
          envFrom: [{secretRef: {name: pathrisk-s3}}]
          resources: {requests: {cpu: "4", memory: 8Gi}}
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes: [{name: tls, secret: {secretName: dask-tls}}]
---
apiVersion: batch/v1
kind: CronJob
metadata: {name: pathrisk-nightly}
spec:
  schedule: "0 2 * * 2-6"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # A new pod resumes the run. Refused input (2) and failed trades (3) would only recur.
      backoffLimit: 4
      podFailurePolicy:
        rules: [{action: FailJob, onExitCodes: {operator: In, values: [2, 3]}}]
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: driver
              image: pathrisk:0.2.0
              command: [pathrisk, run, /inputs/workflows/nightly.toml]
              args:
                - --store=s3://your-bucket/runs
                - --scheduler=tls://dask-scheduler:8786
                - --tls-ca-file=/tls/ca.crt
                - --tls-cert=/tls/tls.crt
                - --tls-key=/tls/tls.key
              envFrom: [{secretRef: {name: pathrisk-s3}}]
              volumeMounts:
                - {name: tls, mountPath: /tls, readOnly: true}
                - {name: inputs, mountPath: /inputs, readOnly: true}
          volumes:
            - {name: tls, secret: {secretName: dask-tls}}
            - {name: inputs, persistentVolumeClaim: {claimName: pathrisk-inputs}}
