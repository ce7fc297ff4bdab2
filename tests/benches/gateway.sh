#!/usr/bin/env bash
# Compares request rates on loopback: nginx's proxy_pass, the gateway's plain pass-through, and the
# gateway with a session and Basic injection. Each has one worker and the same upstream. The proxy
# under test has one core to itself; wrk and the upstream share another. The three take turns in a
# rotating order, and the ratios are medians over the rounds. It exits 1 if one misses its target.
# Needs nginx, wrk, curl, taskset and python3.
#
#   cargo build --release && tests/benches/gateway.sh [FOLDER_OF_BINARIES] [ROUNDS]
set -euo pipefail
bin=$(realpath "${1:-target/release}")
rounds=${2:-21}
work=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null; wait; rm -rf "$work"' EXIT
cd "$work"

# All are held at once, so that they differ.
three_free_ports() {
  python3 -c 'import socket; print(*[s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]])'
}

read -r load_core proxy_core < <(python3 -c 'import os; print(*sorted(os.sched_getaffinity(0))[:2])')
: "${proxy_core:?two cores are needed}"

start_nginx() {
  cat >"$1.conf" <<END
daemon off; master_process off; pid $1.pid; events {}
http {
  access_log off; keepalive_requests 100000000;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  $3
}
END
  PATH=$PATH:/usr/sbin taskset -c "$2" nginx -e stderr -p "$work" -c "$1.conf" &
  started+=($!)
}

# Any answer but 200 would make the figure meaningless.
rate() {
  taskset -c "$load_core" wrk -t1 -c32 -d1s "$@" | awk '/Non-2xx|Socket errors/ { print > "/dev/stderr"; exit 1 } /Requests\/sec/ { print $2 }'
}

median_ratio() {
  awk -v a="$1" -v b="$2" '{ print $a / $b }' rates | sort -g | awk '{ all[NR] = $1 } END { printf "%.2f", all[int((NR + 1) / 2)] }'
}

read -r app proxy port < <(three_free_ports)
start_nginx app "$load_core" "server { listen 127.0.0.1:$app; return 200 '$(printf '%01024d' 0)'; }"
start_nginx proxy "$proxy_core" "upstream app { server 127.0.0.1:$app; keepalive 64; keepalive_requests 100000000; }
  server { listen 127.0.0.1:$proxy; location /plain/ {
    proxy_pass http://app/; proxy_http_version 1.1; proxy_set_header Connection ''; } }"

url=http://127.0.0.1:$port
cat >gateway.toml <<END
directory = "provider"
listen = "127.0.0.1:$port"
workers = 1
login.users = "users.toml"
applications.plain = { url = "/plain/", upstream = "http://127.0.0.1:$app/", identity = "public" }
applications.basic = { url = "/basic/", upstream = "http://127.0.0.1:$app/", identity = "basic" }
END
"$bin/certtool" init --dir provider --id https://provider.example --url "$url" >/dev/null 2>&1
echo benchmark | "$bin/tessera" gateway user set alice --password-file - >/dev/null
TESSERA_LOG=warn taskset -c "$proxy_core" "$bin/tessera" gateway >/dev/null &
started+=($!)

browse() { curl -sf --noproxy '*' -b jar -c jar "$@"; }
proof=$(browse --retry 10 --retry-connrefused "$url/tessera/sign-in" | sed -n 's/.*name="proof" value="\([^"]*\)".*/\1/p')
browse -d "proof=$proof&user=alice&password=benchmark" "$url/tessera/sign-in"
cookie="Cookie: $(awk '/-login\t/ { print $6 "=" $7 }' jar)"

echo "requests a second: nginx, pass-through, Basic"
for round in $(seq "$rounds"); do
  for turn in 0 1 2; do
    case $(((round + turn) % 3)) in
      0) nginx=$(rate "http://127.0.0.1:$proxy/plain/") ;;
      1) plain=$(rate "$url/plain/") ;;
      2) basic=$(rate -H "$cookie" "$url/basic/") ;;
    esac
  done
  echo "$nginx $plain $basic" | tee -a rates
done
plain=$(median_ratio 2 1) basic=$(median_ratio 3 2)
echo "pass-through / nginx: $plain (target 0.70)"
echo "Basic / pass-through: $basic (target 0.90)"
awk -v plain="$plain" -v basic="$basic" 'BEGIN { exit !(plain >= 0.7 && basic >= 0.9) }'
