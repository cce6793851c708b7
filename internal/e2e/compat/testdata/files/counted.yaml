name: plant
warmup: 100ms
drain: 10s
groups:
  - &sensors
    name: sensors
    clients: 3
    qos: 1
    publish: plant/{run}/{group}/{client}/{topic}
    topics: 2
    payload: '{"id":"{stamp}","seq":{seq},"temp":{random:10:30}}'
    rate: 300
    count: 30
  - <<: *sensors
    name: meters
    qos: 2
  - name: dashboards
    clients: 2
    qos: 1
    subscribe: [plant/#]
    shared: true
    persistent: true
