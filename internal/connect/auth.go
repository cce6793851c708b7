package connect

import (
	"errors"

	"mqtk/internal/auth"
	"mqtk/internal/client"
	"mqtk/internal/exit"
	"mqtk/internal/packet"
)

func (c *Flags) setAuthMethod(name string) error {
	if auth.ResemblesSCRAM(name) {
		return errors.New("the SCRAM methods are SCRAM-SHA-1, SCRAM-SHA-256 and SCRAM-SHA-512")
	}
	return mqttString(&c.authMethod)(name)
}

// authenticator returns nil without --auth-method.
func (c *Flags) authenticator() (client.Authenticator, error) {
	_, byProperty := c.Properties(packet.CONNECT).Find(packet.AuthMethod)
	switch method := c.long("auth-method"); {
	case c.authMethod == "" && c.reauth > 0:
		return nil, exit.Usage.Errorf("%s needs %s", c.long("reauth"), method)
	case c.authMethod == "":
		return nil, nil
	case byProperty:
		return nil, exit.Usage.Errorf("%s and %s connect authentication-method rule each other out", method, c.short("property"))
	case auth.IsSCRAM(c.authMethod) && c.connect.Username == "":
		return nil, exit.Usage.Errorf("%s needs a user name", c.authMethod).WithHint("add " + c.short("username") + " NAME")
	}
	return auth.ByName(c.authMethod), nil
}
