package inspect_test

import (
	"os"
	"strings"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

func TestTraceDecodesAndSelectsWithoutChangingTheTraffic(t *testing.T) {
	t.Parallel()
	const cborReading = "\xa1\x61t\x15" // {"t":21}
	sh, _ := e2e.OnMosquitto(t)
	trace := startTrace(sh, traceCommand(sh, "--decode", "cbor", "--jq", `select(.topic == "oven") | .payload.t`))

	for _, topic := range []string{"noise", "oven"} {
		trace.client("mosquitto_pub", "5", "-q", "1", "-r", "-t", topic, "-m", cborReading).Succeeds()
		sh.Mqtk("sub", topic, "-C", "1", "-N").Succeeds().Stdout.Is(cborReading)
	}

	trace.Stdout.Await(`-> PUBLISH id=1 qos=1 retain topic="oven" jq=21$`)
	trace.Signal(os.Interrupt)
	trace.Exits(exit.OK).Stderr.Await(`0 findings; --jq hid 1 packet\n\z`)
	if strings.Contains(trace.Stdout.String(), "noise") {
		t.Error("the trace shows a PUBLISH for which --jq has no result")
	}
}
