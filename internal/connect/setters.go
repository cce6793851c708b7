package connect

import (
	"errors"
	"fmt"
	"time"

	"mqtk/internal/cli"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/topic"
)

// TopicName sets a flag that takes a topic to publish to.
func TopicName(target *[]byte) func(string) error {
	return func(value string) error {
		*target = []byte(value)
		err := topic.CheckName(*target)
		if errors.Is(err, topic.ErrWildcard) {
			return exit.Usage.Errorf("%w", err).WithHint("name one topic; + and # are for mqtk sub")
		}
		return err
	}
}

// WarnOfQuotes spots a topic or filter in single quotes, which cmd.exe does not take off.
func WarnOfQuotes(streams *output.Streams, name string) {
	if len(name) >= 2 && name[0] == '\'' && name[len(name)-1] == '\'' {
		streams.Warn(fmt.Sprintf("the single quotes are part of the topic %q", name), "cmd.exe keeps them; use double quotes there")
	}
}

// mqttString sets a flag whose text travels as an MQTT string.
func mqttString(target *string) func(string) error {
	return func(value string) error {
		*target = value
		return packet.CheckString([]byte(value))
	}
}

// mqttBinary sets a flag whose text travels as an MQTT binary field.
func mqttBinary(target *[]byte) func(string) error {
	return func(value string) error {
		*target = []byte(value)
		if len(value) > packet.MaxField {
			return fmt.Errorf("it is %d bytes long, and MQTT allows %d", len(value), packet.MaxField)
		}
		return nil
	}
}

// parseSeconds reads a time that MQTT carries in whole seconds.
func parseSeconds(text string, highest uint32) (uint32, error) {
	d, err := cli.ParseDuration(text)
	if err != nil {
		return 0, err
	}
	if d%time.Second != 0 || d/time.Second > time.Duration(highest) {
		return 0, fmt.Errorf("it must be whole seconds, from 0 to %d", highest)
	}
	return uint32(d / time.Second), nil
}

// AddFilter sets a flag that may be repeated, and takes a topic filter.
func AddFilter(list *[]string) func(string) error {
	return func(filter string) error {
		*list = append(*list, filter)
		return topic.CheckFilter(filter)
	}
}
