# For a scheduler and workers that you start yourself. Set DASK_CONFIG=tls.yaml for them and for
# dfp run --scheduler tls://HOST:PORT. make-certificate.sh writes the files.
distributed:
  comm:
    default-scheme: tls
    require-encryption: true
    tls:
      ca-file: dfp-tls/cert.pem
      scheduler: &pair {cert: dfp-tls/cert.pem, key: dfp-tls/key.pem}
      worker: *pair
      client: *pair
