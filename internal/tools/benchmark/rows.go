package main

import "fmt"

const (
	megabyte = 1_000_000

	memoryTarget = 30 * megabyte
	// The long run has longFactor times the messages. Its peak counts as the
	// same within memoryNoise, which is under half a byte a message at the default size.
	longFactor  = 10
	memoryNoise = 2 * megabyte
)

// A row is one comparison. In its command lines {port} is the broker's port, {n}
// the number of messages, and {file} one that the job makes. Each run starts in an empty directory.
type row struct {
	name       string
	mqtk, peer string  // without a peer, only memory has a target
	target     float64 // the least rate of mqtk, as a multiple of the peer's
	job        job
	limit      int   // the most messages to use, if not 0
	long       bool  // also check memory in a long run
	brief      bool  // so it gets more runs
	memory     int64 // its own memory target, if not 0
	buffers    int64 // that a short run may leave unfilled, beyond memoryNoise
	note       string
}

const (
	// ownProgram, as the first word of a peer, is the mqtk that is measured.
	ownProgram = "mqtk"

	topicName = "plant/press"
	connect   = " -h 127.0.0.1 -p {port} -t " + topicName
	// fullWindow lifts the window of 20 that mosquitto_sub would otherwise ask for.
	fullWindow = " -D connect receive-maximum 65535"

	idsWrap = "mosquitto_pub -l stops early at QoS 1 and 2 once its packet ids wrap at 65,535, " +
		"so on real mosquitto both clients get at most 60,000 messages, which it completes. " +
		"Its times include about 0.2 s of fixed waiting."
)

func rows() []row { return append(clientRows(), benchRows()...) }

func clientRows() []row {
	return []row{
		{name: "pub -l, QoS 0", job: linesToStandIn, target: 20, long: true,
			mqtk: "pub -V 5 -q 0 -l" + connect,
			peer: "mosquitto_pub -V 5 -q 0 -l" + connect},
		{name: "pub -l, QoS 1", job: linesToStandIn, long: true, mqtk: "pub -V 5 -q 1 -l" + connect},
		{name: "pub -l, QoS 2", job: linesToStandIn, long: true, mqtk: "pub -V 5 -q 2 -l" + connect},
		loopRow("pub -l", "pub -V 5 -q 0 -l", "pub", linesToStandIn),
		subRow(0), subRow(1), subRow(2),
		loopRow("sub", "sub -V 5 -q 0 -C {n}", "sub", standInToPipe),
		{name: "sub --json", job: standInToPipe, target: 15, long: true,
			mqtk: "sub -V 5 -C {n} --json" + connect,
			peer: "mosquitto_sub -V 5 -C {n} -F %J" + connect},
		{name: "sub --jq .payload.temp", job: standInToPipe, target: 5, long: true,
			mqtk: "sub -V 5 -C {n} --jq .payload.temp" + connect,
			peer: "mosquitto_sub -V 5 -C {n}" + connect + " | jq .temp"},
		jqRow("select and an object", "select(.payload.temp>20)|{topic,t:.payload.temp}"),
		jqRow("functions", "[(.topic|ascii_upcase),(.payload.temp|floor)]|@csv"),
		jqRow("a changed object", ".payload|del(.n)"),
		protobufRow(), sparkplugRow(),
		{name: "sub over TLS", job: secureStandInToPipe, target: 10, long: true,
			mqtk: "sub -V 5 -C {n} --cafile {file}" + connect,
			peer: "mosquitto_sub -V 5 -C {n} --cafile {file}" + connect},
		mosquittoRow(1, "311"), mosquittoRow(2, "311"), mosquittoRow(1, "5"), mosquittoRow(2, "5"),
		loggingRow("sub --session -q 2 --output", standInToFile),
		loggingRow("sub --session, its own window", wideStandInToFile),
		{name: "pub --session -l -q 1, mosquitto", job: linesToMosquitto, target: 1, limit: 60_000, note: idsWrap,
			mqtk: "pub --session s -V 5 -q 1 -l" + connect,
			peer: "mosquitto_pub -V 5 -q 1 -l" + connect},
		{name: "pub -m, whole process", job: linesToStandIn, target: 0.5, limit: 1,
			mqtk: "pub -V 5 -m 21.5" + connect,
			peer: "mosquitto_pub -V 5 -m 21.5" + connect,
			note: "For one message, a ratio of 0.5 is twice the peer's time."},
	}
}

func subRow(qos int) row {
	flags := fmt.Sprintf(" -V 5 -q %d -C {n}", qos) + connect
	return row{name: fmt.Sprintf("sub, QoS %d", qos), job: standInToPipe, target: 30, long: true,
		mqtk: "sub" + flags, peer: "mosquitto_sub" + flags + fullWindow}
}

func loggingRow(name string, job job) row {
	return row{name: name, job: job, target: 5, long: true,
		mqtk: "sub --session s -V 5 -q 2 -C {n} --output {file}" + connect,
		peer: "mosquitto_sub -V 5 -q 2 -C {n}" + connect + fullWindow,
		note: fmt.Sprintf("The stand-in grants a subscriber a window of at most %d. In the row with its own window, it grants up to %d.", window, wideWindow)}
}

// jqRow has no peer. Its target is a multiple of an earlier build's speed, which -baseline shows.
func jqRow(name, expression string) row {
	return row{name: "sub --jq, " + name, job: standInToPipe, mqtk: "sub -V 5 -C {n} --jq " + expression + connect}
}

func mosquittoRow(qos int, version string) row {
	flags := fmt.Sprintf(" -V %s -q %d -l", version, qos) + connect
	return row{name: fmt.Sprintf("pub -l, QoS %d, mosquitto, -V %s", qos, version), job: linesToMosquitto, target: 1,
		mqtk: "pub" + flags, peer: "mosquitto_pub" + flags, limit: 60_000, note: idsWrap}
}
