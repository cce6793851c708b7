// Package explain puts what the client reports into words for the user, with
// an exit code and the next thing to try.
package explain

import (
	"errors"
	"fmt"
	"strings"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/output"
	"mqtk/internal/packet"
	"mqtk/internal/state"
	"mqtk/internal/transport"
)

// HangUpHint is for a connection that ended right after a message was sent.
const HangUpHint = "brokers hang up on a topic, size, QoS or retain flag that they do not allow; see the broker's log"

// SetAside says where the messages went that the outbox no longer has.
func SetAside(count int64, path string) string {
	return fmt.Sprintf("set %s aside in %s, which mqtk pub --json reads", output.Count(count, "message"), path)
}

// Failure gives an error of the client its exit code and hint. Any other error keeps its own.
func Failure(err error) *exit.Error {
	if _, explained := errors.AsType[*exit.Error](err); explained {
		return exit.From(err)
	}
	if breach, ok := errors.AsType[*packet.Error](err); ok {
		return protocolFailure(breach, err)
	}
	code, hint := classify(err)
	return &exit.Error{Code: code, Err: err, Hint: hint}
}

func protocolFailure(breach *packet.Error, err error) *exit.Error {
	if breach.Code == packet.PacketTooLarge {
		return exit.Protocol.Errorf("the broker's %w", err).WithHint("raise --max-packet")
	}
	hint := "-d prints every packet; check that this port speaks MQTT"
	if breach.Code == packet.QoSNotSupported {
		hint = reasonHint(breach.Code)
	}
	if _, old := errors.AsType[*client.OldConnackError](err); old {
		hint = reasonHint(packet.UnsupportedVersion)
	}
	if packet.IsLapse(breach) {
		hint = "--lenient passes over this; -d prints every packet"
	}
	return exit.Protocol.Errorf("the broker broke the protocol: %w", err).WithHint(hint)
}

func classify(err error) (exit.Code, string) {
	if limit, ok := errors.AsType[*state.LimitError](err); ok {
		if limit.Limit == packet.UnsupportedVersion {
			return exit.Refused, "use MQTT 5, or drop the properties, as with jq -c 'del(.properties)'"
		}
		return exit.Refused, reasonHint(limit.Limit)
	}
	if refused, ok := errors.AsType[*state.RefusedError](err); ok {
		if refused.Reason == packet.NotAuthorized || refused.Reason == packet.UnspecifiedError {
			return exit.Refused, "check what the broker's access rules allow this user on that topic"
		}
		return exit.Refused, reasonHint(refused.Reason)
	}
	if _, ok := errors.AsType[*client.AuthError](err); ok {
		return exit.Rejected, "check --auth-method and the password; a broker that cannot prove that it knows the password may be an impostor"
	}
	if rejected, ok := errors.AsType[*client.RejectedError](err); ok {
		return rejectionCode(rejected), rejectionHint(rejected)
	}
	if lost, ok := errors.AsType[*client.LostError](err); ok {
		return exit.Lost, lossHint(lost)
	}
	if unreachable, ok := errors.AsType[*client.UnreachableError](err); ok {
		return exit.Unreachable, reachHint(unreachable)
	}
	return exit.Failure, ""
}

func rejectionCode(e *client.RejectedError) exit.Code {
	if e.Packet == packet.CONNACK {
		return exit.Rejected
	}
	switch e.Reason {
	case packet.NotAuthorized, packet.InvalidFilter, packet.InvalidTopic, packet.PacketTooLarge,
		packet.InvalidPayloadFormat, packet.RetainNotSupported, packet.QoSNotSupported,
		packet.SharedNotSupported, packet.SubscriptionIDsNotServed, packet.WildcardsNotSupported:
		return exit.Refused
	}
	return exit.Lost
}

func rejectionHint(e *client.RejectedError) string {
	if e.Packet != packet.CONNACK {
		return reasonHint(e.Reason)
	}
	switch reason := e.Reason.Modern(); reason {
	case packet.NotAuthorized, packet.BadCredentials:
		return "check the user name (-u) and the password (-P or MQTK_PASSWORD)"
	case packet.QoSNotSupported, packet.RetainNotSupported:
		return "the will asks for more than the broker has; see --will-qos and --will-retain"
	default:
		return reasonHint(reason)
	}
}

func reasonHint(r packet.Reason) string {
	switch r {
	case packet.UnsupportedVersion:
		return "try -V 311 or -V 31, and no flag that needs MQTT 5"
	case packet.InvalidClientID:
		return "try another id with -i; under 3.x, mosquitto also says this when -k is above its max_keepalive"
	case packet.ServerUnavailable, packet.ServerBusy, packet.ConnectionRateExceeded:
		return "--retry 1m keeps trying"
	case packet.BadAuthMethod:
		return "--auth-method names the method, which must be one that the broker has"
	case packet.SessionTakenOver:
		return "another client connected with the same client id; give each its own with -i"
	case packet.QoSNotSupported:
		return "use a lower -q"
	case packet.RetainNotSupported:
		return "leave out -r"
	case packet.PacketTooLarge:
		return "send less in one message, or raise the broker's limit"
	case packet.WildcardsNotSupported:
		return "name each topic in full"
	case packet.QuotaExceeded, packet.ReceiveMaximumExceeded, packet.MessageRateTooHigh:
		return "try a smaller --inflight or --rate; --retry says how long a refused message is tried again"
	case packet.UseAnotherServer, packet.ServerMoved:
		return "mqtk does not take credentials to another server by itself; name it with -h"
	}
	return ""
}

func lossHint(err *client.LostError) string {
	var silence *client.SilentError
	switch {
	case err.AtQoS2:
		return "try -q 1; " + HangUpHint
	case errors.Is(err, client.ErrHopeless):
		return HangUpHint
	case errors.As(err, &silence) && silence.ClosingPing:
		return "they may have arrived; -q 1 needs no ping, and --connect-timeout waits longer"
	case errors.Is(err, client.ErrStalled):
		return "some brokers ignore QoS 2; try -q 1"
	}
	return ""
}

func reachHint(err *client.UnreachableError) string {
	timeout, timedOut := errors.AsType[*client.TimeoutError](err)
	failure, failed := errors.AsType[*transport.Error](err)
	switch {
	case timedOut && timeout.Version == packet.V5:
		return "check that this port speaks MQTT; some brokers say nothing to MQTT 5, so try -V 311; --connect-timeout waits longer"
	case timedOut && timeout.Stage == transport.MQTT:
		return "check that this port speaks MQTT; --connect-timeout waits longer"
	case timedOut && (timeout.Stage == transport.TLS || timeout.Stage == transport.WebSocket):
		return "check that this port speaks that, and not plain MQTT; --connect-timeout waits longer"
	case timedOut:
		return "check -h, -p and any firewall; --connect-timeout waits longer"
	case failed:
		return failure.Hint
	case strings.HasPrefix(err.Broker, "mqtts:"):
		return "a broker that closes right after the TLS handshake may want an ALPN protocol (--tls-alpn), a client certificate (--cert), or another version (-V); see its log"
	}
	return "check that this port speaks MQTT, and see the broker's log; some brokers hang up on a version (-V) that they lack"
}
