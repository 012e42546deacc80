# For the Dask Kubernetes operator. Set the image, the store and the replicas, then:
#   kubectl create configmap dfp-case --from-file=case.toml
#   kubectl create secret generic dfp-s3 --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl apply -f daskjob.yaml
# Only the client gets the case and the credentials. A restarted client resumes from the store.
# The scheduler listens on the pod network: guard the namespace with a NetworkPolicy, or mount tls.yaml.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dfp
spec:
  job:
    spec:
      restartPolicy: OnFailure
      containers:
        - name: client
          image: &image dfp:latest
          args: [dfp, run, /case/case.toml, --out, "s3://my-bucket/case.zarr", --scheduler, "$(DASK_SCHEDULER_ADDRESS)"]
          env: [{name: DFP_WORKER_WAIT, value: "600"}]
          envFrom: [{secretRef: {name: dfp-s3}}]
          volumeMounts: [{name: case, mountPath: /case}]
      volumes: [{name: case, configMap: {name: dfp-case}}]
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, "$(DASK_WORKER_NAME)", --nthreads, "2", --dashboard-address, "127.0.0.1:0"]
              resources: {limits: {cpu: "2", memory: 2Gi}}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --dashboard-address, "127.0.0.1:0"]
              ports: [{name: tcp-comm, containerPort: 8786}]
              readinessProbe: {tcpSocket: {port: tcp-comm}}
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: dfp, dask.org/component: scheduler}
          ports: [{name: tcp-comm, port: 8786, targetPort: tcp-comm}]
