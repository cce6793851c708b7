package explain

import "strings"

// Destination is the [Narrator.End] whose connection flags start with --to.
const Destination = "destination"

var shortTwins = map[string]string{
	"-h": "--to", "-p": "--to-port", "-u": "--to-username", "-P": "--to-password", "-i": "--to-id",
	"-V": "--to-protocol-version", "-k": "--to-keepalive", "-c": "--to-disable-clean-session",
}

var startsOfTwinned = []string{"--tls", "--cafile", "--cert", "--key", "--ciphers", "--insecure", "--proxy", "--connect-timeout", "--retry", "--reauth"}

// inOwnFlags keeps a hint about the destination from naming the flags of the source.
func (n *Narrator) inOwnFlags(hint string) string {
	if n.End != Destination {
		return hint
	}
	words := strings.Split(hint, " ")
	for i, word := range words {
		flag := strings.TrimRight(word, ",;.")
		if twin, ok := shortTwins[flag]; ok {
			words[i] = twin + word[len(flag):]
		}
		for _, start := range startsOfTwinned {
			if strings.HasPrefix(flag, start) {
				words[i] = "--to-" + word[len("--"):]
			}
		}
	}
	return strings.Join(words, " ")
}
