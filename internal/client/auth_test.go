package client_test

import (
	"testing"
	"time"

	"mqtk/internal/auth"
	"mqtk/internal/client"
	"mqtk/internal/packet"
)

func authPacket(reason packet.Reason) *packet.Auth {
	return &packet.Auth{Reason: reason, Props: packet.Properties{}.WithText(packet.AuthMethod, "JWT")}
}

func TestReauthenticationSendsAFreshToken(t *testing.T) {
	scripted(t, func(r *rig) {
		r.opts.Login = &token{}
		r.opts.Auth = auth.ByName("JWT")
		r.opts.Reauth = time.Minute
		peer := r.connect(accepted)
		for i, answer := range []packet.Reason{packet.Success, packet.ContinueAuth, packet.Success} {
			start := time.Now()
			got := peer.Want("AUTH ...").(*packet.Auth)
			r.wantElapsed(start, time.Minute)
			if got.Reason != packet.Reauthenticate || got.Props.Text(packet.AuthData) != string(rune(i+2)) {
				r.Fatalf("got %v with %q", got, got.Props)
			}
			peer.Send(authPacket(answer))
		}
		r.wantError(lastEvent[client.ReauthPutOff](r).Cause, "authentication by JWT failed: "+client.ErrNoFurtherStep.Error())

		peer.Send(authPacket(packet.Success))
		peer.Want("DISCONNECT ...")
		peer.Drop()
		_ = wantType[*packet.Error](r, r.ended())
	})
}

func TestOldConnackMeansAnotherTryWith311(t *testing.T) {
	scripted(t, func(r *rig) {
		r.persistent()
		r.opts.Connect.Version = 0
		connected := r.startConnect()
		r.broker.Accept().SendBytes([]byte{0x20, 2, 0, 0})
		r.accept(resumed) // the session that the first CONNECT has made
		r.noError(connected())
		if e := r.client.Connection(); e.Limits.Version != packet.V311 || e.Present {
			r.Fatalf("got %+v", e)
		}
	})
}
