default: lab
profiles:
  lab:
    host: 127.0.0.1
    qos: 1
  plant: &plant
    host: [mqtt://127.0.0.1:1884, mqtt://127.0.0.1:1885]
    username: 0123
    password: no
    keepalive: 30
    protocol-version: 311
    will-topic: gone
    will-payload: bye
    will-retain: true
  plant-watch:
    <<: *plant
    topic: ['plant/#', 'alarms/#']
