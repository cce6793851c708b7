package e2e

import (
	"testing"

	"mqtk/internal/mqtttest"
)

// MutualTLS returns the flags that connect with a new client certificate.
func MutualTLS(t *testing.T, l *mqtttest.Listeners) []string {
	cert, key := mqtttest.WriteIdentity(t, l.Authority.Issue(mqtttest.Subject{CommonName: "device"}))
	return []string{"-h", l.MutualTLS, "--cafile", l.CAFile, "--cert", cert, "--key", key}
}

// EncryptedMutualTLS is MutualTLS with a key that has the password.
func EncryptedMutualTLS(t *testing.T, l *mqtttest.Listeners, password string) []string {
	flags := MutualTLS(t, l)
	key := &flags[len(flags)-1]
	WithoutBroker(t).Tool("openssl", "pkcs8", "-topk8", "-in", *key, "-out", *key+".sealed", "-passout", "pass:"+password).Succeeds()
	*key += ".sealed"
	return flags
}
