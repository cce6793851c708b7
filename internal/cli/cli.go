// Package cli describes commands and flags.
package cli

import "mqtk/internal/config"

type (
	Call          = config.Call
	Command       = config.Command
	Example       = config.Example
	Flag          = config.Flag
	Group         = config.Group
	Option[T any] = config.Option[T]
)

const FromFlag = config.FromFlag

var (
	Duration         = config.Duration
	JSONFlag         = config.JSONFlag
	NotEmpty         = config.NotEmpty
	PositiveDuration = config.PositiveDuration
	Rate             = config.Rate
	Run              = config.Run
	Size             = config.Size
	Switch           = config.Switch
	Text             = config.Text
	WithTimeLimit    = config.WithTimeLimit
)

func Choice[T any](target *T, options ...Option[T]) func(string) error {
	return config.Choice(target, options...)
}

func Number[N byte | int | int64](target *N, lowest, highest N) func(string) error {
	return config.Number(target, lowest, highest)
}
