# Every key that the release knew. Nothing connects with these values, which do not fit together.
profiles:
  plain: {host: 127.0.0.1}
  every-key:
    topic: plant/temp
    qos: 1
    inflight: 1
    session: plant
    on-mismatch: fail
    lock-wait: 1
    state-dir: state
    host: 127.0.0.1
    port: 1883
    username: ann
    password: secret
    password-file: password.txt
    ask-password: false
    protocol-version: 5
    keepalive: 1
    retry: 1
    debug: false
    unix: broker.sock
    ws: false
    ws-header: 'X-Site: north'
    proxy: socks5h://127.0.0.1:1080
    proxy-command: cat
    bind: 127.0.0.1
    connect-timeout: 1
    max-packet: 1M
    tls: false
    cafile: ca.pem
    capath: authorities
    tls-use-os-certs: false
    cert: client.pem
    key: client.key
    key-password: secret
    key-password-file: key-password.txt
    insecure: false
    tls-version: tlsv1.2
    tls-alpn: mqtt
    tls-server-name: localhost
    no-tls: false
    tls-keylog: keys.log
    id: press-7
    disable-clean-session: false
    session-expiry: 1
    will-topic: gone
    will-payload: bye
    will-qos: 1
    will-retain: false
    ciphers: ECDHE-RSA-AES128-GCM-SHA256
    topic-prefix: probes
