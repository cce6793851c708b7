package mosquitto_test

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"mqtk/internal/e2e"
)

func TestMosquittoSubReadsPub(t *testing.T) {
	e2e.InVersions(t, e2e.AllVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		sh.Mqtk("pub", "-V", version, "-q", "1", "-r", "plant/état", "kept").Succeeds()
		sub := sh.MosquittoClient("mosquitto_sub", proxy, version, "-t", "plant/#", "-q", "2", "-C", "4", "-F", "%t %q %r %p").Subscribed(proxy)
		for _, qos := range []string{"0", "1", "2"} {
			sh.Mqtk("pub", "-V", version, "-q", qos, "plant/temp", "21.5 °C").Succeeds()
		}
		sub.Succeeds().Stdout.Is("plant/état 1 1 kept\n" + e2e.Numbered("plant/temp %d 0 21.5 °C", 0, 2))
	})
}

func TestSubReadsMosquittoPub(t *testing.T) {
	e2e.InVersions(t, e2e.AllVersions, func(t *testing.T, version string) {
		sh, proxy := e2e.ThroughProxy(t)
		sh.MosquittoClient("mosquitto_pub", proxy, version, "-q", "1", "-r", "-t", "plant/état", "-m", "kept").Succeeds()
		sub := sh.Mqtk("sub", "-V", version, "-t", "plant/#", "-q", "2", "-C", "4", "--json").Subscribed(proxy)
		sub.Stdout.Await(`"topic":"plant/état","qos":1,"retain":true,"encoding":"text","payload":"kept"}$`)
		for _, qos := range []string{"0", "1", "2"} {
			sh.MosquittoClient("mosquitto_pub", proxy, version, "-q", qos, "-t", "plant/temp", "-m", "21.5 °C").Succeeds()
			sub.Stdout.Await(`"topic":"plant/temp","qos":` + qos + `,"retain":false,"encoding":"text","payload":"21.5 °C"}$`)
		}
		sub.Succeeds()
	})
}

func TestPlainOutputIsThatOfMosquittoSub(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"payloads": nil, "verbose": {"-v"}} {
		e2e.Parallel(t, name, func(t *testing.T) {
			sh, proxy := e2e.ThroughProxy(t)
			flags := append(flags, "-t", "a", "-C", "4")
			theirs := sh.MosquittoClient("mosquitto_sub", proxy, "311", flags...).Subscribed(proxy)
			ours := sh.Mqtk(append(flags, "sub")...).Subscribed(proxy)
			sh.Mqtk("pub", "-t", "a", "-l", "--verbatim").Reading("text\n\n\x00\xff\x1b[2J\r\nlast\n").Succeeds()
			ours.Succeeds().Stdout.Is(theirs.Succeeds().Stdout.String())
		})
	}
}

func TestPropertiesSurviveARecording(t *testing.T) {
	t.Parallel()
	sh, proxy := e2e.ThroughProxy(t)
	recorder := sh.Mqtk("sub", "a", "-C", "1", "--json").Subscribed(proxy)
	sh.MosquittoClient("mosquitto_pub", proxy, "5", "-t", "a", "-m", "hi",
		"-D", "publish", "content-type", "text/plain", "-D", "publish", "response-topic", "replies",
		"-D", "publish", "user-property", "k", "1", "-D", "publish", "user-property", "k", "2").Succeeds()
	recorder.Succeeds().Stdout.Await(`"properties":{.*"user_properties":\[\["k","1"\],\["k","2"\]\]`)

	sub := sh.MosquittoClient("mosquitto_sub", proxy, "5", "-t", "a", "-C", "1", "-F", "%C|%R|%P|%p").Subscribed(proxy)
	sh.Mqtk("pub", "--json").Reading(recorder.Stdout.String()).Succeeds()
	sub.Succeeds().Stdout.Is("text/plain|replies|k:1 k:2|hi\n")
}

func TestEveryPayloadComesThroughJq(t *testing.T) {
	t.Parallel()
	deep := strings.Repeat("[", 20_000) + strings.Repeat("]", 20_000)
	cases := []struct{ payload, want string }{
		{`{"temp":21.5}`, `["json",{"temp":21.5}]`},
		{"{\r\n  \"b\": [1, 2],\n\t\"a\": \"x y\"\n}\n", `["json",{"b":[1,2],"a":"x y"}]`},
		{"21.5", `["json",21.5]`},
		{"", `["text",""]`},
		{"\x00\xff\xfe\n", `["base64","AP/+Cg=="]`},
		{"\"\xff\"", `["base64","Iv8i"]`},
		{"two\nlines\x1b", `["text","two\nlines\u001b"]`},
		{`{"temp":21.5`, `["text","{\"temp\":21.5"]`},
		{`{"a":1,}`, `["text","{\"a\":1,}"]`},
		{`{"a":NaN}`, `["text","{\"a\":NaN}"]`},
		{`{} {}`, `["text","{} {}"]`},
		{`007`, `["text","007"]`},
		{`"\ud800"`, `["text","\"\\ud800\""]`},
		{deep, `["text","` + deep + `"]`},
	}
	var input, want strings.Builder
	for _, c := range cases {
		fmt.Fprintf(&input, `{"encoding":"base64","payload":%q}`+"\n", base64.StdEncoding.EncodeToString([]byte(c.payload)))
		fmt.Fprintln(&want, c.want)
	}

	sh, proxy := e2e.ThroughProxy(t)
	jq := sh.Tool("jq", "-c", "[.encoding, .payload]")
	sub := sh.Mqtk("sub", "a", "--json", "-C", strconv.Itoa(len(cases))).PipedTo(jq).Subscribed(proxy)
	sh.Mqtk("pub", "-t", "a", "--json").Reading(input.String()).Succeeds()
	sub.Succeeds()
	jq.Succeeds().Stdout.Is(want.String())
}
