package inspect

import (
	"context"
	"errors"
	"fmt"
	"time"

	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
	"mqtk/internal/shell"
	"mqtk/internal/state"
)

const (
	restartSample   = 20
	persistenceHint = "turn on the broker's persistence (persistence true in mosquitto), and stop it with SIGTERM so that it saves"
)

var (
	askRestartSession       = question{"session.restart", "Session Present 1 after the broker's restart", inAllVersions("§4.1"), persistenceHint}
	askRestartSubscriptions = question{"session.restart_subscriptions", "subscriptions survive the restart", inAllVersions("§4.1"), persistenceHint}
	askRestartQueue         = question{"session.restart_queue", "queued messages survive the restart", inAllVersions("§4.1"), persistenceHint}
	askRestartRetained      = question{"session.restart_retained", "retained messages survive the restart", inAllVersions("§4.1"), persistenceHint}
)

// restart is mqtk inspect session --restart.
func (l *inspector) restart() error {
	if _, err := l.connectFirst(); err != nil {
		return err
	}
	l.closeSince(0)
	queued := l.topic("restart/queued")
	retained := l.topic("restart/retained")
	who, blocked := l.prepareQueue(queued)
	noRetained := blocked
	if blocked == nil {
		noRetained = l.keepRetained(cleanIdentity(), retained)
		if err := l.awaitRestart(); err != nil {
			return err
		}
	}

	var in *inbox
	if blocked == nil {
		in, blocked = l.listen(who, 0)
	}
	afterwards := func(q question, run func() (answer, error)) {
		l.ask(q, func() (answer, error) {
			if blocked != nil {
				return answer{}, blocked
			}
			return run()
		})
	}
	afterwards(askRestartSession, func() (answer, error) {
		switch facts := l.report.session(); {
		case l.client.Connect.Version == packet.V31:
			facts.Verdict = state.Unknown
			return answer{}, errNoFlags
		case !in.sessionPresent:
			facts.Verdict = state.Lost
			return fail.because("Session Present 0: the session is lost"), nil
		default:
			facts.Verdict = state.Resumed
			return pass.because("Session Present 1"), nil
		}
	})
	afterwards(askRestartQueue, func() (answer, error) {
		d, err := in.drain(restartSample)
		if d.distinct < d.sent {
			return fail.because("%d of %d came back", d.distinct, d.sent), err
		}
		return pass.because("%d of %d came back", d.distinct, d.sent), err
	})
	afterwards(askRestartSubscriptions, func() (answer, error) { return l.stillSubscribed(in, queued, 1) })
	afterwards(askRestartRetained, func() (answer, error) {
		if noRetained != nil {
			return answer{}, noRetained
		}
		// It is no part of a session, so its loss is no mismatch.
		if kept, err := l.isRetained(retained); !kept {
			return warn.because("the retained message is gone"), err
		}
		return pass.because("the retained message is there"), nil
	})
	return nil
}

func (l *inspector) prepareQueue(topic string) (identity, error) {
	if err := l.requireSessions(1); err != nil {
		return identity{}, err
	}
	who, err := l.createSession(topic, 1)
	if err == nil {
		err = l.publish(numbered(topic, 1, restartSample)...)
	}
	return who, err
}

// awaitRestart waits until the broker has gone down and come back. It watches a
// connection end, so that a command which restarts nothing cannot pass.
func (l *inspector) awaitRestart() error {
	sentinel, err := client.Connect(l.ctx, l.optionsFor(cleanIdentity()))
	if err != nil {
		return err
	}
	defer sentinel.Close()
	ctx, cancel := context.WithTimeoutCause(l.ctx, l.restartWait,
		exit.Failure.Errorf("the broker was not restarted within %v", l.restartWait).WithHint("--restart-wait waits longer"))
	defer cancel()
	if l.restartCommand == "" {
		l.streams.Note(fmt.Sprintf("a session with %d queued messages is set up; restart the broker now", restartSample))
	} else if err := l.runRestartCommand(ctx); err != nil {
		return err
	}
	l.streams.Progress("waiting for the broker to go down")
	select {
	case <-sentinel.Done():
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	l.streams.Progress("waiting for the broker to come back")
	for {
		p, err := accepted(l.dialRaw(ctx, l.optionsFor(cleanIdentity())))
		if err == nil {
			p.disconnect()
			return nil
		}
		if ctx.Err() != nil && l.ctx.Err() == nil {
			return exit.Unreachable.Errorf("the broker did not come back within %v", l.restartWait).WithHint("--restart-wait waits longer")
		} else if !client.MayHeal(err) {
			return err
		}
		l.pause(200 * time.Millisecond)
	}
}

func (l *inspector) runRestartCommand(ctx context.Context) error {
	l.streams.Progress("")
	cmd := shell.Command(ctx, l.restartCommand)
	cmd.Stdout, cmd.Stderr = l.streams.Err.ForChild(), l.streams.Err.ForChild() // stdout carries the report alone
	switch err := cmd.Run(); {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil && !errors.Is(err, shell.ErrStillOpen):
		return exit.Failure.Errorf("the restart command failed: %w", err)
	}
	return nil
}
