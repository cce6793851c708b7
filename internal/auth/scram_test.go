package auth

import (
	"crypto/sha256"
	"strings"
	"testing"

	"github.com/xdg-go/scram"

	"mqtk/internal/client"
)

// The values of the example in RFC 7677, section 3.
const (
	nonce     = "rOprNGfwEbeRWgbNEkqO"
	nonces    = "r=" + nonce + "%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0"
	salted    = nonces + ",s=W22ZaJ0SNY7soEsUEjb6gQ==,i="
	proof     = "c=biws," + nonces + ",p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ="
	signature = "v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4="
)

func startExample(t *testing.T) client.Exchange {
	t.Helper()
	method := &scramMethod{hash: sha256.New, nonce: func() string { return nonce }}
	exchange, first, err := method.Start("user", []byte("pencil"))
	if err != nil || string(first) != "n,,n=user,r="+nonce {
		t.Fatalf("got %q, %v", first, err)
	}
	return exchange
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want %q", err, want)
	}
}

func TestOnlyTheRightSignatureIsBelieved(t *testing.T) {
	for given, want := range map[string]string{signature: "", "": "missing", "v=AAAA": "wrong", "e=other-error": "wrong"} {
		exchange := startExample(t)
		if got, err := exchange.Respond([]byte(salted + "4096")); err != nil || string(got) != proof {
			t.Fatalf("got %q, %v", got, err)
		}
		wantError(t, exchange.Finish([]byte(given)), want)
	}
	wantError(t, startExample(t).Finish([]byte(signature)), "missing")
}

func TestAgreesWithAnotherImplementation(t *testing.T) {
	const user, password = "a,b=c", "Ⅸ\u00ADp\u00A0é"
	for name, h := range map[string]scram.HashGeneratorFcn{"SCRAM-SHA-1": scram.SHA1, "SCRAM-SHA-512": scram.SHA512} {
		account, err := h.NewClient(user, password, "")
		wantError(t, err, "")
		server, err := h.NewServer(func(string) (scram.StoredCredentials, error) {
			return account.GetStoredCredentialsWithError(scram.KeyFactors{Salt: "salt", Iters: 4096})
		})
		wantError(t, err, "")
		conversation := server.NewConversation()

		exchange, first, err := ByName(name).Start(user, []byte(password))
		wantError(t, err, "")
		challenge, err := conversation.Step(string(first))
		wantError(t, err, "")
		proof, err := exchange.Respond([]byte(challenge))
		wantError(t, err, "")
		signed, err := conversation.Step(string(proof))
		wantError(t, err, "")
		wantError(t, exchange.Finish([]byte(signed)), "")
	}
}

func TestBadChallenges(t *testing.T) {
	for challenge, want := range map[string]string{
		salted + "2000000000":                       "the limit is",
		salted + "99999999999999999999999":          "the limit is",
		salted + "1":                                "not valid",
		"r=other,s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096": "not valid",
		"": "not valid",
	} {
		_, err := startExample(t).Respond([]byte(challenge))
		wantError(t, err, want)
	}
}

func TestForbiddenPasswordIsNotQuoted(t *testing.T) {
	_, _, err := ByName("SCRAM-SHA-512").Start("user", []byte("hush\x07"))
	if err == nil || strings.Contains(err.Error(), "hush") {
		t.Errorf("got %v", err)
	}
}

// FuzzChallenge wants only a challenge to be taken that repeats our nonce, and asks for bounded work.
func FuzzChallenge(f *testing.F) {
	f.Add(salted + "4096")
	f.Fuzz(func(t *testing.T, challenge string) {
		exchange := scramExchange{nonce: nonce}
		got, recipe, err := exchange.readChallenge(challenge)
		if err != nil {
			return
		}
		if !strings.HasPrefix(got, "r="+nonce) || recipe.iterations < fewestIterations || recipe.iterations > mostIterations {
			t.Errorf("%q is taken, with %q and %d iterations", challenge, got, recipe.iterations)
		}
	})
}
