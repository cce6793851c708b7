package inspect_test

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/exit"
)

func TestInspectTopicsReportsAtCtrlC(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("no signals")
	}
	sh, _ := e2e.OnMosquitto(t)
	sh.Mqtk("pub", "-r", "-q", "1", "kept", "x").Succeeds()
	watch := sh.Mqtk("inspect", "topics", "--json", "--duration", "0", "-d").Start()
	watch.Stderr.Await(`<- SUBACK`)
	sh.Mqtk("pub", "-l", "-q", "1", "-t", "live").Reading("1\n2\nlast\n").Succeeds()
	sh.Mqtk("pub", "-q", "1", "mark", "x").Succeeds()
	watch.Stderr.Await(`<- PUBLISH.*mark`)
	watch.Signal(os.Interrupt)
	var report struct {
		Topics []struct {
			Topic, Value string
			Messages     int
			Rate         float64
			Retained     bool
		}
	}
	e2e.Must(t, json.Unmarshal([]byte(watch.Exits(exit.OK).Stdout.String()), &report))
	var got string
	for _, e := range report.Topics[:2] {
		got += fmt.Sprintln(e.Topic, e.Value, e.Messages, e.Rate > 0, e.Retained)
	}
	e2e.SameText(t, "the report", got, "kept x 1 false true\nlive last 3 true false\n")
}
