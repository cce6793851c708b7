package inspect

import (
	"mqtk/internal/client"
	"mqtk/internal/output"
	"mqtk/internal/packet"
)

// authFacts is an exchange of enhanced authentication. Its data is secret, so only the sizes are shown.
type authFacts struct {
	Method   string     `json:"method"`
	Exchange []authStep `json:"exchange"`
}

type authStep struct {
	From      string `json:"from"`
	Packet    string `json:"packet"`
	DataBytes int    `json:"data_bytes"`
}

// authFactsOf returns nil for a connection without a method.
func authFactsOf(c *client.Conn) *authFacts {
	method, used := c.Sent.Props.Find(packet.AuthMethod)
	if !used {
		return nil
	}
	steps := []authStep{{"client", "CONNECT", len(c.Sent.Props.Text(packet.AuthData))}}
	for _, challenge := range c.Challenges {
		steps = append(steps, authStep{"broker", "AUTH", challenge.Bytes}, authStep{"client", "AUTH", challenge.AnswerBytes})
	}
	steps = append(steps, authStep{"broker", "CONNACK", len(c.Connack.Props.Text(packet.AuthData))})
	return &authFacts{Method: string(method.Value), Exchange: steps}
}

func (r *report) addAuth(text *output.Report) {
	if r.Auth == nil {
		return
	}
	var rows [][]output.Cell
	for _, step := range r.Auth.Exchange {
		rows = append(rows, output.TextField(step.From, step.Packet+" with "+output.Count(step.DataBytes, "byte")+" of data"))
	}
	text.Heading("Authentication", r.Auth.Method)
	text.Table(2, rows...)
}
