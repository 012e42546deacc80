#!/usr/bin/env bash
# Makes a key and a self-signed certificate that only you can read, for client, scheduler and workers alike.
set -euo pipefail
folder=${1:-dfp-tls}
[ ! -e "$folder/key.pem" ] || { echo "$folder/key.pem exists, and was left alone" >&2; exit 2; }
umask 077
mkdir -p "$folder"
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 -subj /CN=dfp \
    -keyout "$folder/key.pem" -out "$folder/cert.pem"
