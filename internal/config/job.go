package config

import (
	"os"
	"strings"
)

// The command of sub --exec is told about its message in MQTK_TOPIC and
// MQTK_QOS, which are also settings. So that a mqtk in that command does not
// take them as such, and publish to the queue that it serves, the settings move to MQTK_OUTER_*.

func outerName(envName string) string { return "MQTK_OUTER_" + strings.TrimPrefix(envName, "MQTK_") }

// fromEnvironment returns the setting of that name.
func fromEnvironment(envName string) string {
	if value, inJob := os.LookupEnv(outerName(envName)); inJob {
		return value
	}
	return os.Getenv(envName)
}

func inJob() bool {
	_, moved := os.LookupEnv(outerName("MQTK_TOPIC"))
	return moved
}

// isOuterIdentity reports a setting that a job must not take from the profile that its sub uses too.
func isOuterIdentity(f *Flag) bool { return inJob() && (f.Name == "id" || f.Name == "session") }

// JobEnvironment returns the variables that keep a mqtk in a job apart from
// the one that runs it, whose session it would wait for, or whose connection it would take over.
func JobEnvironment() []string {
	variables := []string{"MQTK_SESSION=", "MQTK_ID="}
	for _, name := range []string{"MQTK_TOPIC", "MQTK_QOS"} {
		variables = append(variables, outerName(name)+"="+fromEnvironment(name))
	}
	return variables
}
