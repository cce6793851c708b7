package mqtttest

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// PasswordFile returns mosquitto config that admits only these users, given as name to password.
func PasswordFile(t testing.TB, passwords map[string]string) string {
	t.Helper()
	program := Tool(t, "mosquitto_passwd")
	path := tempFile(t, "passwords", "")
	for user, password := range passwords {
		if out, err := exec.Command(program, "-b", path, user, password).CombinedOutput(); err != nil {
			t.Fatalf("mosquitto_passwd: %v: %s", err, out)
		}
	}
	return "allow_anonymous false\npassword_file " + path
}

// ACLFile returns mosquitto config that allows only what the rules allow, such
// as "topic readwrite open/#". Rules before any "user NAME" are for anonymous clients.
func ACLFile(t testing.TB, rules ...string) string {
	t.Helper()
	return "acl_file " + tempFile(t, "acl", strings.Join(rules, "\n")+"\n")
}

// DenySubscription returns mosquitto config that refuses anonymous clients a
// subscription to the filter or to a narrower one, and allows all else. It takes
// the dynamic-security plug-in: under an ACL file every SUBSCRIBE succeeds.
func DenySubscription(t testing.TB, filter string) string {
	t.Helper()
	quoted, err := json.Marshal(filter)
	must(t, err)
	path := tempFile(t, "dynamic-security.json", fmt.Sprintf(`{
	"defaultACLAccess": {"publishClientSend": true, "publishClientReceive": true, "subscribe": true, "unsubscribe": true},
	"clients": [],
	"roles": [{"rolename": "limited", "acls": [{"acltype": "subscribePattern", "topic": %s, "allow": false}]}],
	"groups": [{"groupname": "anonymous", "roles": [{"rolename": "limited"}]}],
	"anonymousGroup": "anonymous"
}`, quoted))
	return "plugin " + dynamicSecurityPlugin(t) + "\nplugin_opt_config_file " + path
}

func dynamicSecurityPlugin(t testing.TB) string {
	t.Helper()
	for _, dir := range []string{"/usr/lib/*", "/usr/lib*", "/usr/local/lib*", "/opt/homebrew/lib"} {
		if found, _ := filepath.Glob(dir + "/mosquitto_dynamic_security.so"); len(found) > 0 {
			return found[0]
		}
	}
	skip(t, errors.New("mosquitto_dynamic_security.so is not installed (on Debian: apt-get install mosquitto)"))
	return ""
}

func tempFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}
