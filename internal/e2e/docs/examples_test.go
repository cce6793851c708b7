//go:build unix

package docs_test

import (
	"path/filepath"
	"slices"
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/mqtttest"
)

const (
	guidePage = "docs/guide.md"
	// guideSecondBroker is where the guide has its reader start a second sandbox.
	guideSecondBroker = "localhost:1884"
)

// pagesOfExamples must have console blocks, so that a changed fence cannot switch their tests off.
var pagesOfExamples = []string{"README.md", guidePage, errorsPage, "docs/messages/recipes.md"}

// TestExamples runs each console block of each page alone, against a mosquitto of its own.
func TestExamples(t *testing.T) {
	t.Parallel()
	for _, page := range pages(t) {
		e2e.Parallel(t, filepath.Base(page), func(t *testing.T) {
			blocks := blocksOf(t, page)
			if len(blocks) == 0 && slices.Contains(pagesOfExamples, page) {
				t.Errorf("%s has no console block", page)
			}
			for _, block := range blocks {
				e2e.Parallel(t, block.heading, func(t *testing.T) {
					e2e.Must(t, onMosquitto(t, block).run(block))
				})
			}
		})
	}
}

func blocksOf(t *testing.T, page string) []pageBlock {
	t.Helper()
	blocks, err := readPage(page, e2e.ReadFile(t, filepath.Join(projectRoot, page)))
	e2e.Must(t, err)
	return blocks
}

// onMosquitto gives a block the default broker, which is also named "edge", and a second one named "cloud".
func onMosquitto(t *testing.T, block pageBlock) pageEnv {
	t.Helper()
	if block.mentions("| jq") {
		mqtttest.Tool(t, "jq")
	}

	sh, mosquitto := e2e.OnMosquitto(t)
	hosts := map[string]string{"edge": mosquitto.Addr}
	for _, name := range []string{"cloud", guideSecondBroker} {
		if block.mentions(name) {
			hosts[name] = mqtttest.StartMosquitto(t).Addr
		}
	}
	return pageEnv{Shell: sh, dir: t.TempDir(), hosts: hosts, cues: brokerCues(mosquitto.Stop, mosquitto.Start)}
}

func brokerCues(stop, start func()) map[string]func() {
	return map[string]func(){
		"the broker is down": stop,
		"the broker is back": start,
		"the broker restarts": func() {
			stop()
			start()
		},
	}
}
