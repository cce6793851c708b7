package cli

import (
	"os"
	"strings"
)

const variablePrefix = "MQTK_"

// EnvName is the environment variable of a setting.
func (f *Flag) EnvName() string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
}

// OuterName is the variable that a setting moves to while its own variable has
// another use, as it may in a program that mqtk starts.
func OuterName(envName string) string {
	return variablePrefix + "OUTER_" + strings.TrimPrefix(envName, variablePrefix)
}

// Getenv returns the setting that has this variable, wherever it has moved to.
func Getenv(envName string) string {
	if value, moved := os.LookupEnv(OuterName(envName)); moved {
		return value
	}
	return os.Getenv(envName)
}

// AddFromEnvironment adds the value of the flag's variable, if it is a setting and that is not empty.
func (v *Values) AddFromEnvironment(f *Flag) {
	if !f.Setting {
		return
	}
	name := f.EnvName()
	if value := Getenv(name); value != "" {
		v.Add(Assignment{Flag: f, Source: FromEnvironment, Origin: name, Values: []string{value}})
	}
}
