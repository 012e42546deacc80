# For the Dask Kubernetes operator. Set the image, the store and the replicas, then:
#   bash make-certificate.sh
#   kubectl create secret generic dfp-tls --from-file=dfp-tls --from-file=tls.yaml
#   kubectl create secret generic dfp-s3 --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   kubectl create configmap dfp-case --from-file=case.toml
#   kubectl apply -f daskjob.yaml
# Only the client gets the case and the credentials. When its pod ends, well or badly, the operator frees the workers.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dfp
spec:
  job:
    spec:
      restartPolicy: Never  # a pod that restarts never counts as failed, and so would hold its workers for ever
      containers:
        - name: client
          image: &image dfp:latest
          # Resumes from the store up to twice. Bad input (status 2) and a request to stop are final.
          command:
            - sh
            - -c
            - |
              trap 'kill "$run"; wait "$run"; exit 143' TERM
              for try in 1 2 3; do
                "$@" & run=$!
                wait "$run"; status=$?
                case $status in 0 | 2) break ;; esac
              done
              exit $status
            - client
          args: [dfp, run, /case/case.toml, --out, "s3://my-bucket/case.zarr", --scheduler, "$(DASK_SCHEDULER_ADDRESS)"]
          env:
            - &config {name: DASK_CONFIG, value: /home/dfp/dfp-tls/tls.yaml}
            # Where this is not set, the operator sets a tcp:// address. The host is the job's name and -scheduler.
            - &address {name: DASK_SCHEDULER_ADDRESS, value: "tls://dfp-scheduler:8786"}
            - {name: DFP_WORKER_WAIT, value: "600"}
          envFrom: [{secretRef: {name: dfp-s3}}]
          volumeMounts: [{name: case, mountPath: /case}, &mount {name: tls, mountPath: /home/dfp/dfp-tls}]
      volumes: [{name: case, configMap: {name: dfp-case}}, &tls {name: tls, secret: {secretName: dfp-tls}}]
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          containers:
            - name: worker
              image: *image
              args: [dask, worker, "$(DASK_SCHEDULER_ADDRESS)", --name, "$(DASK_WORKER_NAME)", --nthreads, "2",
                     --dashboard-address, "127.0.0.1:0"]
              env: [*config, *address]
              volumeMounts: [*mount]
              resources: {limits: {cpu: "2", memory: 2Gi}}
          volumes: [*tls]
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              # To scale, the operator first calls http-dashboard, and gives up if nothing listens there. That port has no
              # TLS, so it only tells the scheduler's health and the number of workers that autoscaler.yaml needs.
              args: [dask, scheduler, --protocol, tls, --no-dashboard, --dashboard-address, ":8787"]
              env:
                - *config
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: "['distributed.http.health', 'dfp.engine.scheduling.http_routes']"
              volumeMounts: [*mount]
              ports: [{name: tcp-comm, containerPort: 8786}, {name: http-dashboard, containerPort: 8787}]
              readinessProbe: {tcpSocket: {port: tcp-comm}}
          volumes: [*tls]
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: dfp, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
