package bench_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
	"mqtk/internal/mqtttest"
	"mqtk/internal/packet"
)

// fleet starts a mosquitto on which each device may use only its own topics, and writes their credentials to devices.csv.
func fleet(t *testing.T, devices int) (sh *e2e.Shell, csv string) {
	t.Helper()
	passwords := map[string]string{"backend": "sesame"}
	csv = "Our fleet;;\r\nClient ID;Username;Password\r\n"
	for i := range devices {
		passwords[fmt.Sprint("u", i)] = fmt.Sprintf("00%dsesame", i)
		csv += fmt.Sprintf("d%d;u%[1]d;00%[1]dsesame\r\n", i)
	}
	sh, _ = e2e.OnMosquitto(t, mqtttest.PasswordFile(t, passwords), mqtttest.ACLFile(t, "pattern readwrite dev/%u/#", "user backend", "topic read dev/#"))
	sh.WriteFile("devices.csv", csv)
	return sh, csv
}

func TestBenchDevicesWithTheirOwnUsers(t *testing.T) {
	t.Parallel()
	sh, _ := fleet(t, 50)
	scenario := sh.WriteFile("fleet.yaml", `groups:
- {clients: 50, credentials: devices.csv, qos: 1, retain: true, publish: "dev/{username}/up", subscribe: "dev/{username}/#", count: 200,
   payload: '{"id":"{client_id}"}', will: {topic: "dev/{username}/gone", payload: x, retain: true}, connect_rate: 500, keepalive: 30}`)
	sh.Bench("run", scenario).Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 200, Acked: 200, Received: 200})
	sh.Mqtk("sub", "-u", "backend", "-P", "sesame", "-t", "dev/#", "--retained-only", "-W", "300ms").Exits(exit.TimedOut).Stdout.Is("")

	sh.Bench("--pubs 50 -q 1 --count 200 -t dev/{username}/up -u backend -P sesame --credentials", sh.Home+"/devices.csv").
		Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 200, Acked: 200, Received: 200})
	sh.Bench("pub --pubs 51 --credentials", sh.Home+"/devices.csv").Fails(exit.Usage, `devices.csv:52: too few rows`)
}

func TestBenchNamesTheRowOfAWrongPassword(t *testing.T) {
	t.Parallel()
	sh, csv := fleet(t, 20)
	wrong := sh.WriteFile("wrong.csv", strings.Replace(csv, "007sesame", "7sesame", 1))
	pub := sh.Bench("pub --pubs 20 -t dev/{username}/up --credentials", wrong).Fails(exit.Rejected, `wrong.csv:10: `)
	conn := sh.Bench("conn --clients 20 --duration 0 --html "+sh.Home+"/run.html --credentials", wrong)
	conn.Measures(exit.Rejected).Counts(e2e.MessageCounts{Sent: 20, Received: 19, Lost: 1}).WarnsOf(`refused the row on line 10 of`)
	if all := pub.Stderr.String() + conn.Stdout.String() + conn.Stderr.String() + e2e.ReadFile(t, sh.Home+"/run.html"); strings.Contains(all, "sesame") {
		t.Errorf("a password is in the output: %s", all)
	}
}

func TestBenchShardsTakeDisjointRows(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	rows := sh.WriteFile("ids.csv", "client_id\na\nb\nc\nd\n")
	for shard, want := range map[string]string{"1/2": "ac", "2/2": "bd"} {
		ids := ""
		seen := proxy.Expect(func(s mqtttest.Seen) bool {
			if connect, ok := s.Packet.(*packet.Connect); ok {
				ids += connect.ClientID
			}
			return len(ids) == 2
		})
		sh.Bench("pub --pubs 4 --count 4 --run-id a --shard "+shard+" --credentials", rows).Measures(exit.OK)
		seen.Wait(t)
		e2e.Equal(t, "the ids of shard "+shard, ids, want)
	}
}

func TestBenchDevicesWithTheirOwnCertificates(t *testing.T) {
	t.Parallel()
	l := mqtttest.StartListeners(t)
	sh := e2e.WithoutBroker(t)
	csv := "cert,key\n"
	for _, authority := range []*mqtttest.Authority{l.Authority, mqtttest.NewAuthority(), l.Authority} {
		cert, key := mqtttest.WriteIdentity(t, authority.Issue(mqtttest.Subject{CommonName: "device"}))
		csv += cert + "," + key + "\n"
	}
	run := sh.Bench("conn --clients 3 --duration 0 --max-loss 1 -h "+l.MutualTLS, "--cafile", l.CAFile, "--credentials", sh.WriteFile("c.csv", csv))
	run.Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 3, Received: 2, Lost: 1})
	sh.Bench("conn --clients 1 -h "+l.MutualTLS, "--credentials", sh.WriteFile("c.csv", "cert\nnone.pem\n")).Fails(exit.Usage, `c.csv:2: cannot read`)
}

func TestBenchPayloadWithoutAStamp(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	dropDeliveries(proxy, 5, 7)
	sh.WriteFile("reading.json", "\xEF\xBB\xBF{\"n\":{seq}}\r\n")
	scenario := sh.WriteFile("s.yaml", "drain: 300ms\ngroups: [{publish: a, subscribe: a, count: 20, payload_file: reading.json}]")

	first := proxy.ExpectType(packet.PUBLISH)
	sh.Bench("run -V 5", scenario).Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 20, Received: 17, Lost: 3})
	e2e.Equal(t, "the payload", string(first.Wait(t).Packet.(*packet.Publish).Payload), `{"n":0}`)

	old := sh.Bench("run -V 311 --max-loss 0", scenario).Exits(exit.CheckFailed)
	var counts struct {
		Expected, Received          int
		Lost, Duplicated, Reordered *int
		Unmeasured                  []string
	}
	e2e.Must(t, json.Unmarshal([]byte(old.Stdout.String()), &counts))
	e2e.Equal(t, "the counts", fmt.Sprint(counts), "{20 17 <nil> <nil> <nil> [lost duplicated reordered latency_ms]}")
	report := sh.Mqtk("bench", "report", sh.WriteFile("old.json", old.Stdout.String())).Exits(exit.OK)
	report.Stdout.Await(`received +17 .* 3 short\n +lost +- +not measured\n +duplicated +- +not measured`)
}

func TestBenchEncodesPayloads(t *testing.T) {
	t.Parallel()
	for encoding, start := range map[string]string{"cbor": "\xA1\x62id", "gzip": "\x1F\x8B", "protobuf, proto: r.proto": "\x0A\x19"} {
		e2e.Parallel(t, encoding, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			sh.WriteFile("r.proto", `syntax = "proto3"; message Reading { string id = 1; }`)
			first := proxy.ExpectType(packet.PUBLISH)
			scenario := sh.WriteFile("s.yaml", `groups: [{publish: a, subscribe: a, count: 20, payload: '{"id":"{stamp}"}', encode: `+encoding+`}]`)
			sh.Bench("run", scenario).Measures(exit.OK).Counts(e2e.MessageCounts{Sent: 20, Received: 20})
			e2e.Equal(t, "the payload's start", string(first.Wait(t).Packet.(*packet.Publish).Payload[:len(start)]), start)
		})
	}
}
