package main

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
	"mqtk/internal/render/codec/sparkplug"
)

const (
	decodeMemory = 40 * megabyte
	// decodeMessages keeps the peers' runs short.
	decodeMessages = 100_000
	decodeNote     = "The peers of --decode only decode and print in a loop, with no MQTT."
)

const pressSchema = `syntax = "proto3";
message Press { string device = 1; double temp = 2; double bar = 3; bool on = 4; int64 n = 5; }
`

// pressPayload has the values of [firstPayload].
const pressPayload = "\x0a\x0fhall-2/press-14\x11\x00\x00\x00\x00\x00\x80\x35\x40\x19\xcd\xcc\xcc\xcc\xcc\xcc\x18\x40\x20\x01\x28\x80\x94\xeb\xdc\x03"

const pythonLoop = `import json, subprocess, sys
from google.protobuf.json_format import MessageToDict
subprocess.run(["protoc", "-I..", "--python_out=.", "press.proto"], check=True)
sys.path.insert(0, ".")
from press_pb2 import Press
payload = bytes.fromhex(sys.argv[2])
for _ in range(int(sys.argv[1])):
    print(json.dumps(MessageToDict(Press.FromString(payload))))
`

const nodeLoop = `const tahu = require(process.argv[4]).get("spBv1.0");
const payload = Buffer.from(process.argv[3], "hex");
for (let i = 0; i < Number(process.argv[2]); i++) console.log(JSON.stringify(tahu.decodePayload(payload)));
`

func protobufRow() row {
	return row{name: "sub --decode protobuf", target: 5, limit: decodeMessages, memory: decodeMemory, note: decodeNote,
		job:  decodeJob([]byte(pressPayload), map[string]string{"press.proto": pressSchema, "loop.py": pythonLoop}),
		mqtk: "sub -V 5 -C {n} --decode protobuf --proto ../press.proto" + connect,
		peer: "/usr/bin/python3 ../loop.py {n} " + hex.EncodeToString([]byte(pressPayload))}
}

func sparkplugRow() row {
	var metrics []string
	for i := range 10 {
		metrics = append(metrics, fmt.Sprintf(`{"name":"press/sensor%d","timestamp":1700000000000,"type":"Double","value":21.5}`, i))
	}
	text := `{"timestamp":1700000000000,"seq":3,"metrics":[` + strings.Join(metrics, ",") + `]}`
	payload, _ := new(sparkplug.Codec).Encode(nil, &packet.Message{Payload: []byte(text)}) // without it, the row fails
	return row{name: "sub --decode sparkplug", target: 3, limit: decodeMessages, memory: decodeMemory, note: decodeNote,
		job:  decodeJob(payload, map[string]string{"loop.js": nodeLoop}),
		mqtk: "sub -V 5 -C {n} --decode sparkplug" + connect,
		peer: fmt.Sprintf("node ../loop.js {n} %x %s", payload, mqtttest.InstalledPath("sparkplug/node_modules/sparkplug-payload"))}
}

// decodeJob floods one payload, with these files above the directory of the run.
func decodeJob(payload []byte, files map[string]string) job {
	return func(t trial) (usage, int, error) {
		for name, content := range files {
			path := filepath.Join(t.dir, name)
			if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
				return usage{}, 0, err
			}
		}
		return t.floodToPipe(flood{payload: payload})
	}
}
