package mosquitto_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

// expectation is a trial that mosquitto 2.0 cannot judge: 2.1 added or changed it, or mqtk differs on purpose.
type expectation struct {
	trial
	stdout, stderr string // patterns for all of each
	sent           string // a pattern for a part of [outcome.wire]
}

func expectations() []expectation {
	kept := []string{"-t a/1 -m old1 -r -q 1", "-t a/2 -m old2 -r -q 1"}
	live := []string{"-t a/3 -m new"}
	return []expectation{
		// New in 2.1.
		{trial: trial{line: "pub -t a -m hi -x 60"}, sent: `^CONNECT version=5 .* session_expiry_interval=60$`},
		{trial: trial{line: "sub -U a -U b -c -i me -E"}, sent: `\ACONNECT .*\nUNSUBSCRIBE id=\d+ "a" "b"\nDISCONNECT\n\z`},
		{trial: trial{line: "sub -t a/# -R -C 1", before: kept, after: live}, stdout: `new\n`, sent: `"a/#" qos=0 retain_handling=2$`},
		{trial: trial{line: "sub -t a/# --retain-handling never -C 1", before: kept, after: live}, stdout: `new\n`, sent: `"a/#" qos=0 retain_handling=2$`},
		{trial: trial{line: "sub -t a/# --retain-handling new -C 2", before: kept}, stdout: `old1\nold2\n`, sent: `"a/#" qos=0 retain_handling=1$`},
		{trial: trial{line: "sub -t a/# --retain-handling always -C 2", before: kept}, stdout: `old1\nold2\n`, sent: `"a/#" qos=0$`},
		{trial: trial{line: "sub -t a/# --retain-handling never -C 2 -V 311", before: kept}, stdout: `old1\nold2\n`, stderr: `mqtk: warning: .*no effect under MQTT 3.1.1.*\n`},
		{trial: trial{line: "sub -t a/# -C 3", before: kept, after: live}, stdout: `old1\nold2\nnew\n`, sent: ` receive_maximum=3\b`},
		{trial: trial{line: "pub --cafile absent.pem --no-tls -t a -m hi"}, sent: `^PUBLISH qos=0 topic="a" payload="hi"$`},
		{trial: trial{line: "pub --cafile ca.pem --tls-keylog keys.log -t a -m hi", frontend: tlsFrontend}, stderr: `mqtk: warning: the TLS secrets go to keys.log.*\n`, sent: `^PUBLISH`},
		{trial: trial{line: "pub --ws -t a -m hi -q 1", frontend: webSocketFrontend}, sent: `^PUBLISH id=\d+ qos=1 topic="a" payload="hi"$`},
		{trial: trial{line: "pub -L ws://127.0.0.1:$PORT/a/b -m hi", frontend: webSocketFrontend}, sent: `^PUBLISH qos=0 topic="a/b" payload="hi"$`},
		{trial: trial{line: "pub -q 2 -o options", files: map[string]string{"options": "\ufeff# a comment\r\n-t a b\r\n-m 'two' words\r\n-q 1\r\n-r\r\n"}},
			sent: `^PUBLISH id=\d+ qos=2 retain topic="a b" payload="'two' words"$`},
		{trial: trial{line: "sub -t c -o options -E", files: map[string]string{"options": "-t a\n-t b"}}, sent: `^SUBSCRIBE id=\d+ "a" qos=0 "b" qos=0 "c" qos=0$`},
		{trial: trial{line: "sub -t a -C 1 -F '%.2x|%.4:X|%8x|%2x'", after: []string{"-t a -m jkl"}}, stdout: `6a 6b 6c\|6A6B:6C\|  6a6b6c\|6a6b\n`},
		{trial: trial{line: "sub -t a -C 2 -F [%.2f]", after: []string{"-t a -m " + string(binary.NativeEndian.AppendUint32(nil, math.Float32bits(21.1))), "-t a -m x"}},
			stdout: `\[21.10\]\n\[\]\n`, stderr: `mqtk: warning: .*"a".*4 bytes.*\n`},
		{trial: trial{line: "sub -t a -C 1 -F %j", after: []string{"-t a -n -D publish user-property k 1 -D publish user-property k 2"}},
			stdout: `\{"tst":"[-\d]{10}T[\d:]{8}\.\d{6}[-+]\d{4}","topic":"a","qos":0,"retain":false,"payloadlen":0,` +
				`"properties":\{"user-properties":\[\{"k":"1"\},\{"k":"2"\}\]\},"payload":null\}\n`},
		{trial: trial{line: "sub -t a -C 1 -F '[%J]'", after: []string{"-t a -m nope"}}, stdout: `\[\]\n`, stderr: `mqtk: warning: .*"a".*not JSON.*\n`},
		{trial: trial{line: "sub -t a/# -w -v -C 3", before: kept, after: []string{"-t a/1 -m new"}},
			stdout: `(?s)\x1b\[.*\x1b\[1;1H[^/]*a/1 old1.*\x1b\[2;1H[^/]*a/2 old2.*\x1b\[1;1H[^/]*a/1 new.*`},
		{trial: trial{line: "sub -t a/# --message-rate -W 3 --quiet", before: kept, exit: exit.TimedOut}, stdout: `(0 msgs/s\n)*(2 msgs/s\n|1 msgs/s\n1 msgs/s\n)(0 msgs/s\n)*`},
		{trial: trial{line: "req -t ask -e re -n --latency -V 311", after: []string{"-t re -m pong"}}, stdout: `pong\nLatency: [\d.]+ m?s\n`},

		// mosquitto_rr 2.0 takes these flags, and sends an empty request.
		{trial: trial{line: "req -t ask -e re -s", stdin: "ping\n", after: []string{"-t re -m pong"}}, stdout: `pong\n`, sent: `"ask" payload="ping\\n"`},
		{trial: trial{line: "req -t ask -e re -f data", files: map[string]string{"data": "ping"}, after: []string{"-t re -m pong"}}, stdout: `pong\n`, sent: `"ask" payload="ping"`},

		// Different on purpose.
		{trial: trial{line: "pub -t a -m hi"}, sent: `\ACONNECT version=5 id="mqtk\w{14}" .*\nPUBLISH .*\nPINGREQ\nDISCONNECT\n\z`},
		{trial: trial{line: "pub -t a -m hi -d"}, stderr: `(.* (->|<-) [A-Z]+.*\n)+`},
		{trial: trial{line: "pub -t a -m hi -k 0"}, sent: ` keepalive=0$`},
		{trial: trial{line: "pub -t a -l", stdin: "\ufeffone\r\n\r\ntwo"}, sent: `payload="one"\nPUBLISH .* payload="two"$`},
		{trial: trial{line: "pub -t a -s"}, sent: `^PUBLISH qos=0 topic="a" payload=""$`},
		{trial: trial{line: "pub -t a -m hi", files: map[string]string{"config/mosquitto_pub": "-r\n", ".config/mosquitto_pub": "-r\n"}}, sent: `^PUBLISH qos=0 topic=`},
		{trial: trial{line: "sub -t a/# --random-filter 100 -C 2", before: kept}, stdout: `old1\nold2\n`},
		{trial: trial{line: "sub -t a/# --remove-retained -C 1", before: kept[:1]}, stdout: `old1\n`, sent: `^PUBLISH id=\d+ qos=1 retain topic="a/1" payload=""$`},
		{trial: trial{line: "sub -t a -C 1 -F %J", after: []string{"-t a -m [12345678901234567890,1.10]"}}, stdout: `.*"payload":\[12345678901234567890,1\.10\]\}\n`},
		{trial: trial{line: "req -t ask -e re -n", after: []string{"-t re -m pong"}}, stdout: `pong\n`, sent: ` correlation_data="\w+".*\n(PINGREQ\n)?DISCONNECT$`},
	}
}

func TestWhatMosquitto20CannotJudge(t *testing.T) {
	t.Parallel()
	for i, e := range expectations() {
		e2e.Parallel(t, fmt.Sprintf("%s%02d", strings.Fields(e.line)[0], i), func(t *testing.T) {
			got := e.run(t, startMqtk)
			for _, c := range []struct{ name, text, pattern string }{
				{"stdout", got.stdout, `\A(?:` + e.stdout + `)\z`}, {"stderr", got.stderr, `\A(?:` + e.stderr + `)\z`}, {"packets", got.wire(), "(?m)" + e.sent},
			} {
				if !regexp.MustCompile(c.pattern).MatchString(c.text) {
					t.Errorf("%s\n%s: %q\nwant a match for %#q", e.line, c.name, c.text, c.pattern)
				}
			}
		})
	}
}
