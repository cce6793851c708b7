package connect

import (
	"os"

	"mqtk/internal/cli"
)

// A job is the command of sub --exec. It is told about its message in MQTK_TOPIC and
// MQTK_QOS, which are also settings. A mqtk in the job must not take them as such,
// or it would publish to the queue that it serves. So the settings move to MQTK_OUTER_*.

// JobEnvironment returns the variables that keep a mqtk in a job apart from the one that
// runs the job. Otherwise it would wait for that one's session, or take its connection over.
func JobEnvironment() []string {
	variables := []string{"MQTK_SESSION=", "MQTK_ID="}
	for _, name := range []string{"MQTK_TOPIC", "MQTK_QOS"} {
		variables = append(variables, cli.OuterName(name)+"="+cli.Getenv(name))
	}
	return variables
}

// inJob reports whether this process was started by a job. It then takes no
// client id or session from a profile that its sub may be using too.
func inJob() bool {
	_, moved := os.LookupEnv(cli.OuterName("MQTK_TOPIC"))
	return moved
}
