package inspect_test

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// realTraffic returns a capture of mosquitto's clients, in segments of at most 20 bytes.
func realTraffic(t *testing.T) (*e2e.Shell, string) {
	sh, proxy := e2e.ThroughProxy(t)
	var file bytes.Buffer
	var open atomic.Int64
	pcap := mqtttest.NewPcap(&file)
	proxy.SetHook(func(conn int, d mqtttest.Direction) mqtttest.Hook {
		return func(p packet.Packet) []packet.Packet {
			for piece := range slices.Chunk(mqtttest.Encode(packet.V5, p), 20) {
				pcap.Segment(conn, d, piece)
			}
			if p.Type() == packet.DISCONNECT {
				open.Add(-1)
			}
			return []packet.Packet{p}
		}
	})
	for _, qos := range []string{"0", "1", "2"} {
		open.Add(1)
		sh.MosquittoClient("mosquitto_pub", proxy, "5", "-i", "p"+qos, "-q", qos, "-t", "plant/"+qos, "-m", strings.Repeat("x", 50)).Succeeds()
		e2e.Eventually(t, "the DISCONNECT has passed", func() bool { return open.Load() == 0 })
	}
	return sh, file.String()
}

func TestCaptureAgreesWithTshark(t *testing.T) {
	t.Parallel()
	sh, file := realTraffic(t)
	path := sh.WriteFile("real.pcap", file)
	want := sh.Tool("tshark", "-r", path, "-Y", "mqtt", "-T", "fields", "-e", "mqtt.msgtype", "-e", "mqtt.msgid", "-e", "mqtt.topic").Exits(exit.OK).Stdout.String()
	e2e.Equal(t, "the count of tshark's packets", strings.Count(want, "\n"), 16)

	ng := sh.Tool("tshark", "-r", path, "-F", "pcapng", "-w", "-").Exits(exit.OK).Stdout.String()
	const fields = `.type as $t | select(.direction) | [(["","CONNECT","CONNACK","PUBLISH","PUBACK","PUBREC","PUBREL","PUBCOMP"] | index($t)) // 14, .packet_id, .topic] | @tsv`
	for _, capture := range []string{file, ng} {
		lines := sh.Mqtk("inspect", "trace", "--read", "-", "--json").Reading(capture).Exits(exit.OK).Stdout.String()
		sh.Tool("jq", "-r", fields).Reading(lines).Succeeds().Stdout.Is(want)
	}
}

func TestFaultsOfACaptureAreNobodyElses(t *testing.T) {
	t.Parallel()
	var file bytes.Buffer
	pcap := mqtttest.NewPcap(&file)
	publish := func(text string) []byte {
		return mqtttest.Encode(packet.V311, &packet.Publish{Message: packet.Message{Topic: []byte("plant"), Payload: []byte(text)}})
	}
	pcap.Segment(1, mqtttest.ToBroker, slices.Concat(publish("begun before")[5:], publish("first"), publish("torn")[:6]))
	before := file.Len()
	pcap.Segment(1, mqtttest.ToBroker, publish("torn")[6:])
	file.Truncate(before)
	pcap.Segment(1, mqtttest.ToBroker, publish("second"))
	pcap.Segment(2, mqtttest.ToBroker, []byte("\x16\x03\x01\x00\x01x"))

	sh := e2e.WithoutBroker(t)
	trace := sh.Mqtk("inspect", "trace", "--read", "-").Reading(file.String() + "cut").Exits(exit.OK)
	trace.Stdout.Await(`\A.*partial.*\n.*"first"\n.*lacks 7 bytes from the client.*\n.*"second"\n\z`)
	trace.Stderr.Await(`(?s)cut off.*1 gap.*1 TLS connection.* 0 findings`)
	sh.Mqtk("inspect", "trace", "--read", "-").Reading("not a capture").Fails(exit.Usage, "neither pcap nor pcapng")
}
