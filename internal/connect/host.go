package connect

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"mqtk/internal/transport"
)

// setHost reads -h: one address or several, of which the first may have a user name and a password.
func (c *Flags) setHost(value string) error {
	scheme, rest := cutScheme(strings.TrimSpace(value))
	rest, err := c.takeUserInfo(strings.ToLower(scheme), rest)
	if err != nil {
		return err
	}

	var addresses []transport.Address
	for _, text := range splitAddresses(scheme + rest) {
		if !strings.Contains(text, "://") {
			text = scheme + text // the first scheme holds for those that have none
		}
		address, err := transport.ParseAddress(text)
		if err != nil {
			return err
		}
		if !strings.Contains(text, "://") {
			address = c.completeBareHost(address)
		}
		addresses = append(addresses, address)
	}
	c.addresses = addresses
	return nil
}

// completeBareHost gives an address without a scheme what the weaker sources have for it.
// So naming the host of a profile or a session again does not take its TLS away.
func (r *route) completeBareHost(bare transport.Address) transport.Address {
	for _, known := range r.addresses {
		if known.Host == bare.Host {
			known.Port = cmp.Or(bare.Port, known.Port)
			return known
		}
	}
	bare.Port = cmp.Or(bare.Port, r.port)
	return bare
}

// cutScheme returns the scheme with its ://, or "" if text is no URL.
func cutScheme(text string) (scheme, rest string) {
	afterName := strings.TrimLeftFunc(text, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) })
	rest, isURL := strings.CutPrefix(afterName, "://")
	if !isURL {
		return "", text
	}
	return text[:len(text)-len(rest)], rest
}

// splitAddresses splits at commas. Within a path or a query, only one that is followed by a scheme counts.
func splitAddresses(list string) []string {
	var addresses []string
	inPath := false
	for piece := range strings.SplitSeq(list, ",") {
		scheme, rest := cutScheme(strings.TrimSpace(piece))
		if inPath && scheme == "" {
			addresses[len(addresses)-1] += "," + piece
			continue
		}
		addresses = append(addresses, scheme+rest)
		inPath = strings.ContainsAny(rest, "/?")
	}
	return addresses
}

// cutUserInfo splits at the last @, since a password may hold nearly anything.
func cutUserInfo(text string) (info, after string, found bool) {
	at := strings.LastIndex(text, "@")
	if at < 0 {
		return "", text, false
	}
	return text[:at], text[at+1:], true
}

// startsWithAnAddress spots a list in what would be a login, as in USER@HOST,USER or HOST:PORT,USER:PASSWORD.
func startsWithAnAddress(info string) bool {
	first, rest, isList := strings.Cut(info, ",")
	if !isList || !strings.Contains(rest, ":") {
		return false
	}
	_, port, _ := strings.Cut(first, ":")
	_, err := strconv.ParseUint(port, 10, 16)
	return err == nil || strings.Contains(first, "@")
}

// takeUserInfo sets the user name and password of a URL, and returns what follows them.
func (c *Flags) takeUserInfo(scheme, rest string) (string, error) {
	mayHavePath := scheme == "ws://" || scheme == "wss://"
	beforeQuery := rest
	if mayHavePath {
		beforeQuery, _, _ = strings.Cut(rest, "?")
	}

	info, _, found := cutUserInfo(beforeQuery)
	switch {
	case !found || scheme == "" || scheme == "unix://":
		return rest, nil
	case strings.Contains(info, "://"), startsWithAnAddress(info):
		return "", errors.New("only the first address may have a user name and password; a comma in one is written %2C")
	case mayHavePath && strings.Contains(info, "/"):
		return "", errors.New("an @ in the path must be written %40, and a / in the password %2F")
	}

	user, password, hasPassword := strings.Cut(info, ":")
	user, userErr := url.PathUnescape(user)
	password, passwordErr := url.PathUnescape(password)
	if userErr != nil || passwordErr != nil {
		return "", errors.New("a % in the user name or password must be written %25")
	}

	err := c.setUsername(user)
	if err == nil && hasPassword {
		err = c.password.set(password)
	}
	return rest[len(info)+len("@"):], err
}

// redactURL hides a password, and a query, which may hold a token.
func redactURL(value, mask string) string {
	hideAfter := func(text, marks string) string {
		i := strings.IndexAny(text, marks)
		switch {
		case i < 0:
			return text
		case mask == "":
			return text[:i]
		}
		return text[:i+1] + mask
	}

	scheme, rest := cutScheme(value)
	info, after, found := cutUserInfo(rest)
	switch {
	case !found:
		return scheme + hideAfter(rest, "?")
	case strings.Contains(info, "?"): // a password with a ?, or a query with an @
		return scheme + hideAfter(rest, ":?")
	}
	return scheme + hideAfter(info, ":") + "@" + hideAfter(after, "?")
}

// publicHeaders are known to hold no secret.
var publicHeaders = []string{"host", "origin", "user-agent", "sec-websocket-protocol"}

// redactHeader takes the value of any other header for a secret.
func redactHeader(value, mask string) string {
	header := strings.TrimSpace(value)
	name, _, _ := strings.Cut(header, ":")
	switch {
	case transport.CheckHeader(header) != nil:
		return mask
	case slices.Contains(publicHeaders, strings.ToLower(name)):
		return value
	case mask == "":
		return ""
	}
	return name + ": " + mask
}
