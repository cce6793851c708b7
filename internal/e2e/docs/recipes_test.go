//go:build unix

package docs_test

import (
	"testing"

	"mqtk/internal/e2e"
	"mqtk/internal/mqtttest"
)

func TestRecipes(t *testing.T) {
	t.Parallel()
	runPage(t, projectRoot+"/docs/messages/recipes.md", func(t *testing.T, block pageBlock) pageEnv {
		sh, mosquitto := e2e.OnMosquitto(t)
		hosts := map[string]string{"edge": mosquitto.Addr}
		if block.mentions("-h cloud") {
			hosts["cloud"] = mqtttest.StartMosquitto(t).Addr
		}
		return pageEnv{sh, hosts, map[string]func(){"the broker is down": mosquitto.Stop, "the broker is back": mosquitto.Start}}
	})
}
