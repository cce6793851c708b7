groups:
  - publish: plant/line
    qos: 1
    size: 1k
    stages:
      - {ramp: 200ms, rate: 100}
      - {hold: 100ms}
      - {spike: 100ms, rate: 200}
  - publish: plant/alarm
    qos: 1
    rate: 600/m
    duration: 400ms
  - subscribe: plant/+
    qos: 1
