package mosquitto_test

import (
	"slices"
	"strconv"
	"strings"

	"mqtk/internal/exit"
)

func differentialTrials() []trial {
	return slices.Concat(connectionTrials(), pubTrials(), propertyTrials(), subTrials(), formatTrials(), reqTrials())
}

func connectionTrials() []trial {
	return []trial{
		{line: "pub --host 127.0.0.1 --port $PORT --topic a --message hi --qos 1 --retain --id me --username ann --pw secret --keepalive 30 --protocol-version mqttv311"},
		{line: "pub -t a -m hi -V 31"},
		{line: "pub -t a -m hi -V mqttv31 -i me -u ann -P 'p w' -k 5 -q 2"},
		{line: "pub -t a -m hi -V mqttv5 -P token"},
		{line: "pub -t a -m hi -u ann -k 65535 --nodelay --quiet"},
		{line: "pub -t a -m hi -I sensor-"},
		{line: "pub -t a -m hi -V 5 --id-prefix sensor- -c -x 60"},
		{line: "pub -t a -m hi -i me -c"},
		{line: "pub -t a -m hi -i me --disable-clean-session -x 0x10"},
		{line: "pub -t a -m hi -x 010"},
		{line: "pub -t a -m hi -x 0"},
		{line: "pub -t a -m hi -i me -c -x 0"},
		{line: "pub -t a -m hi -i me -x -1"},
		{line: "pub -t a -m hi -i me -c -x ∞"},
		{line: "pub -t a -m hi -i me -c -x 4294967295"},
		{line: "pub -t a -m hi -q 2 -q 1 -i first -i last -t b"},
		{line: "pub -t a -m hi --will-topic gone"},
		{line: "sub -t a -E --will-topic gone --will-payload 'so long' --will-qos 2 --will-retain"},
		{line: "pub -L mqtt://127.0.0.1:$PORT/a/b -m hi"},
		{line: "pub -p 1 --url MQTT://ann:secret@127.0.0.1:$PORT//a%20b?c -m hi"},
		{line: "sub -L mqtt://ann@127.0.0.1:$PORT/a/# -t b -E"},
		{line: "pub --unix $SOCKET -t a -m hi", frontend: unixFrontend},
		{line: "pub -A 127.0.0.2 -t a -m hi", frontend: sourceAddressFrontend},
		{line: "pub --proxy socks5h://ann:a%3Ab%25@127.0.0.1:$PORT -h localhost -p $PORT -t a -m hi -V 5", frontend: socksFrontend},
		{line: "pub --cafile ca.pem --ciphers ECDHE-ECDSA-AES256-GCM-SHA384 -t a -m hi -q 1 -V 5", frontend: tlsFrontend},
		{line: "pub --capath roots --tls-version tlsv1.3 --tls-alpn mqtt -t a -m hi -q 1 -V 5", frontend: tlsFrontend},
		{line: "sub --cafile ca.pem --cert client.pem --key client.key --keyform pem -t a -E -V 5", frontend: tlsFrontend},
		{line: "pub -h localhost -p $PORT --cafile ca.pem --insecure -t a -m hi -q 1 -V 5", frontend: tlsFrontend},
		{line: "pub --tls-use-os-certs -t a -m hi -q 1 -V 5", frontend: trustedTLSFrontend},
		{line: "pub -L mqtts://127.0.0.1:$PORT/a -m hi -q 1 -V 5", frontend: trustedTLSFrontend},
	}
}

func pubTrials() []trial {
	binary := "\xef\xbb\xbfline\r\n\x00\xff" + strings.Repeat("0123456789", 2000) + "\n"
	return []trial{
		{line: "pub -t 'plant/état 1' -m '21.5 °C, $(date)'"},
		{line: "pub -t -a -m -q -q 2 -r"},
		{line: "pub -t a -m ''"},
		{line: "pub -t a -n -r"},
		{line: "pub -t a --null-message -V 5"},
		{line: "pub -t a -f data", files: map[string]string{"data": binary}},
		{line: "pub -t a --file empty -V 5", files: map[string]string{"empty": ""}},
		{line: "pub -t a -s -q 1", stdin: binary},
		{line: "pub -t a --stdin-file -V 5", stdin: "x\n"},
		{line: "pub -t a -l", stdin: "one\n two \nlast"},
		{line: "pub -t a --stdin-line -q 2 -M 1 -r", stdin: "1\n2\n3\n"},
		{line: "pub -t a -l -q 1 --repeat 3 -V 5", stdin: "once\n"},
		{line: "pub -t a -m hi --repeat 3"},
		{line: "pub -t a -f data -q 2 --repeat 2 --repeat-delay 0.05", files: map[string]string{"data": "again"}},
		{line: "pub -t a -s -q 1 --repeat 2 -V 5", stdin: "again"},
	}
}

const messageProperties = " -D publish payload-format-indicator 1 -D publish content-type text/plain" +
	" -D publish response-topic re/1 -D publish correlation-data c1"

func propertyTrials() []trial {
	return []trial{
		{line: "pub -t a -m hi -D connect session-expiry-interval 30 -D connect user-property k 1 -D connect user-property k 2"},
		{line: "pub -t a -m hi -D connect maximum-packet-size 1000 -D connect request-problem-information 0 -D connect request-response-information 1"},
		{line: "pub -t a -m hi -D connect receive-maximum 7 -D connect topic-alias-maximum 3"},
		{line: "sub -t a -E -D connect receive-maximum 7 -D connect topic-alias-maximum 0"},
		{line: "pub -t a -m hi -q 1 -D publish message-expiry-interval 4294967295" + messageProperties},
		{line: "pub -t a -m hi --property PUBLISH User-Property 'a, b' ' c ' -D publish user-property -k '' -D publish content-type -t"},
		{line: "pub -t a -l -D publish user-property k v", stdin: "1\n2\n"},
		{line: "pub -t a -m hi -D publish topic-alias 2"},
		{line: "pub -t a -m hi --repeat 3 -q 1 -D publish topic-alias 1"},
		{line: "pub -t a -m hi --will-topic gone -D will will-delay-interval 5 -D will message-expiry-interval 9 -D will user-property k v" +
			strings.ReplaceAll(messageProperties, "publish", "will")},
		{line: "pub -t a -m hi -x 10 -D disconnect session-expiry-interval 20 -D disconnect user-property k v"},
		{line: "sub -t a -E -D disconnect reason-string done -D disconnect server-reference elsewhere"},
		{line: "sub -t a -t b -C 1 -F %S -D subscribe subscription-identifier 268435455 -D subscribe user-property k v", after: []string{"-t b -m hi"}},
		{line: "sub -t a -U b -C 1 -D unsubscribe user-property k v", after: []string{"-t a -m hi"}},
		{line: "pub -t a -m hi -D subscribe user-property k v"},
	}
}

func subTrials() []trial {
	kept := []string{"-t a/1 -m old1 -r -q 1", "-t a/2 -m old2 -r -q 1"}
	three := []string{"-t a/1 -m one", "-t a/2 -n", "-t a/3 -m three"}
	eachQoS := []string{"-t a -m 0", "-t a -m 1 -q 1", "-t a -m 2 -q 2"}
	return []trial{
		{line: "sub -t a/# -C 3", after: three},
		{line: "sub -t a/+ -C 3 -v", after: three},
		{line: "sub -t a/+ -C 3 -N", after: three},
		{line: "sub -t a/+ -C 3 --verbose -N", after: three},
		{line: "sub -t a/+ -C 3 -V 31 -v -F %t", after: three},
		{line: "sub -t a -q 1 -C 3 -F '%q %p'", after: eachQoS},
		{line: "sub -t a -q 2 -C 3 -F '%q %m %p'", after: eachQoS},
		{line: "sub -t a,b --topic ' c ' -t $SYS/x -t $share/g/d -q 2 -E"},
		{line: "sub -t a -c -i me -q 1 -E"},
		{line: "sub -t a/# -U a/2 --unsubscribe b/# -C 1", after: three[:1]},
		{line: "sub -t a/# -T a/1 --filter-out +/2 -C 1 -v", after: three},
		{line: "sub -t a/# -C 3 -F '%r %t %p'", before: kept, after: three[:1]},
		{line: "sub -t a/# -R -C 1 -v -V 311", before: kept, after: three[:1]},
		{line: "sub -t a/# --retained-only -v", before: kept, after: three[:1]},
		{line: "sub -t a/# --retained-only -T a/1 -v", before: kept, after: three[:1]},
		{line: "sub -t a/# --remove-retained -T a/2 -v -W 3 -V 5", before: kept, exit: exit.TimedOut},
		{line: "sub -t a --retain-as-published -C 1 -F %r", after: []string{"-t a -m hi -r"}},
		{line: "sub -t a/# --random-filter 100 -E"},
	}
}

func formatTrials() []trial {
	plain := []string{"-t a/b -m hello", "-t a/long/topic/é -m '21.5 °C' -q 1", "-t a -n"}
	mixed := []string{"-V 5 -t a -m hi -D publish user-property k 1 -D publish user-property 'k 2' v" + messageProperties, "-t a -m bare"}
	documents := []string{`-t a -m '{"temp": 21.5, "tags": ["a b", {"x": null}, []], "none": {}}' -q 1`, "-t a -m 7", "-t a -n"}
	var trials []trial
	for _, c := range []struct {
		flags string
		after []string
	}{
		{`-F '%t %p %l %q %r %m %% @@'`, plain},
		{`-F '%8t|%-8t|%08t|%.3t|%8.3t|%-8.3t|'`, plain},
		{`-F '%8p|%-8p|%08p|%3p|%.2p|'`, plain},
		{`-F '%4l|%-4l|%04l|%4m|%-4m|%04m|%4q|%4r|%4%'`, plain},
		{`-F '%x|%X|'`, plain}, // with a width, 2.0 loses half of the bytes
		{`-F '\e[1m%t\e[0m\t\\\a\r\v\n%p\0' -N`, plain},
		{`-F '%I|%30I|%-30I|%U|@s.@N|@Y-@m-@dT@H:@M:@S@z|@FT@T @Z@n@t@%'`, plain},
		{`-F '%A|%E|%F|%S|%C|%R|%D|%P|'`, mixed},
		{`-F '%3A|%03E|%-3F|%03F|%3S|%12C|%-12C|%.4C|%6R|%-6R|%.2R|%6D|%20P|'`, mixed},
		{`-F %j`, append(plain[:2:2], "-t a -m '\"q\"\t\\\x01'")},
		{`-F %j`, []string{"-V 5 -t a -m hi" + messageProperties}},
		{`-F %j --pretty`, []string{"-V 5 -t a -m hi" + messageProperties}},
		{`-F %J`, documents},
		{`-F '%t: %J' --pretty`, documents},
	} {
		trials = append(trials, trial{line: "sub -t a/# -q 1 -V 5 -C " + strconv.Itoa(len(c.after)) + " " + c.flags, after: c.after})
	}
	return trials
}

func reqTrials() []trial {
	answer := []string{"-t re -m pong"}
	return []trial{
		{line: "req -t ask -e re -m ping", after: answer},
		{line: "req -t ask -e re -n -q 1 -v -i me -u ann -P secret", after: answer},
		{line: "req -t ask -e re -m ping -N -V 5", after: answer},
		{line: "req -L mqtt://127.0.0.1:$PORT/ask -e re -n -F '%t %l' -V 5", after: answer},
		{line: "req -t ask -e re -m ping -F %J --pretty -V 311", after: []string{"-t re -m [1,2]"}},
		{line: "req -t ask -e re -m ping -F '%D %p' -D publish correlation-data c1 -D publish user-property k v -D subscribe user-property s t", after: answer},
		{line: "req -t ask -e re -m ping -W 3 -V 311", exit: exit.TimedOut},
	}
}
