// Package connect turns the connection flags into client options.
package connect

import "mqtk/internal/config"

type (
	Flags       = config.Connection
	Sessions    = config.Sessions
	Stored      = config.Stored
	Subscribing = config.Subscribing
	Use         = config.Use
)

const SenderReconnect = config.SenderRegain

var (
	CheckStored      = config.CheckStored
	Inflight         = config.Inflight
	JobEnvironment   = config.JobEnvironment
	NeedV5           = config.NeedV5
	NewFlags         = config.NewConnection
	NewThrowaway     = config.NewGuest
	ProfileGroup     = config.ProfileGroup
	QoS              = config.QoS
	RandomID         = config.RandomID
	ThrowawayFilters = config.GuestFilters
	TopicName        = config.TopicName
)
