package manual

import "mqtk/internal/cli"

// table is the keys, fields or columns under one heading.
type table struct {
	title string
	rows  [][2]string // a term and its meaning
}

// scenarioFile describes the files of bench: a scenario, and the CSV of credentials.
func scenarioFile(root *cli.Command) string {
	p := newPage(root.Name+"-scenario", 5, "scenarios and credentials for load tests")
	p.section("SYNOPSIS")
	p.line(bold(root.Name+" bench run") + " [" + bold("--credentials") + " " + italic("FILE.csv") + "] " + italic("FILE.yaml"))
	p.section("DESCRIPTION")
	p.paragraphs(scenarioRules...)

	p.section("KEYS")
	for _, keys := range scenarioKeys {
		p.subsection(keys.title)
		p.rows(keys.rows)
	}
	p.section("FIELDS")
	p.paragraphs(fieldRules...)
	p.rows(scenarioFields)
	p.section("CREDENTIALS")
	p.paragraphs(credentialsRules...)
	p.rows(credentialsColumns)

	p.section("EXAMPLES")
	p.paragraphs("A scenario:")
	p.literal(scenarioExample)
	p.paragraphs("Its devices.csv:")
	p.literal(credentialsExample)
	p.section("EXIT STATUS")
	p.paragraphs("A fault in either file is named with its line before anything connects, with exit code 2.")
	p.section("SEE ALSO")
	p.paragraphs(root.Name + "(1), " + root.Name + "-bench(1)")
	return p.String()
}

func (p *page) rows(rows [][2]string) {
	for _, row := range rows {
		p.item(bold(row[0]), row[1])
	}
}

var scenarioRules = []string{
	"A scenario is a YAML file of up to 1 MiB. It lists groups of clients, which run side by side. " +
		"Add --embedded to try a file on the sandbox broker.",
	"Paths are relative to the scenario file. Quote a value that starts with {, # or *, or that has { inside [ ]. " +
		"Anchors and << merges work. Defaults are in parentheses.",
}

var scenarioKeys = []table{
	{"The file", [][2]string{
		{"name", "what the report calls it (the file's name, less its extension)"},
		{"warmup", "first send for this long without counting (0)"},
		{"drain", "how long nothing may arrive before the rest is lost; --drain overrides it (3s)"},
		{"groups", "a list; each group publishes, subscribes or both, and at least one publishes"},
	}},
	{"A group", [][2]string{
		{"name", "up to 64 of a-z A-Z 0-9 - _ . (group1, group2, ...)"},
		{"clients", "connections (1)"},
		{"qos", "0, 1 or 2, for publishing and subscribing (0)"},
		{"persistent", "use persistent sessions (false)"},
		{"subscribe", "a filter, or a list of them"},
		{"shared", "the clients share the messages, where otherwise each gets all; do not write $share/ (false)"},
		{"publish", "the topic"},
		{"credentials", "a CSV with a row for each client; see CREDENTIALS (that of --credentials)"},
		{"client_id, username", "text with fields, in place of those columns, as in oven-{client}"},
		{"will", "a mapping of topic, payload, qos and retain (that of --will-topic)"},
		{"keepalive", "seconds between pings (that of -k)"},
		{"connect_rate", "how many clients connect each second, before the sending starts (as fast as possible)"},
		{"churn", "how many connections are dropped and regained each second (0)"},
	}},
	{"A group that publishes", [][2]string{
		{"topics", "how many values {topic} takes: for each client if the topic has {client}, otherwise for all together (1)"},
		{"payload, payload_file, size", "one of: text with fields; a file that holds the payload; a number of bytes, 25 or more (size: 100)"},
		{"encode", "steps that encode the payload, as with mqtk pub --encode"},
		{"proto, proto_type, proto_path, avro_schema", "the schema of that encoding"},
		{"retain", "publish retained messages, which are removed after the run (false)"},
		{"rate", "messages a second for the whole group, as in 500, 10k or 30/m; 0 is as fast as possible (0)"},
		{"duration, count", "when the whole group stops; with both, at the first"},
		{"stages", "a list, in place of rate, duration and count. A group that only subscribes can have hold and storm, with no rate"},
	}},
	{"A stage", [][2]string{
		{"ramp", "for this long, go evenly from the rate before (0 at first) to rate"},
		{"hold", "for this long, keep the rate before, or rate if given"},
		{"spike", "for this long, send at rate; the next stage starts from the rate before the spike"},
		{"storm", "drop every connection of the group, and then hold for this long; a bare storm takes no time"},
		{"rate", "for the whole group; here 0 is a pause"},
	}},
}

var fieldRules = []string{
	"A field is a name in braces. Other braces are text in a payload, and an error in a topic or filter. " +
		"client_id, username and a will's topic take the fields of subscribe. A will's payload also takes the random and time fields.",
}

var scenarioFields = [][2]string{
	{"{run}, {group}", "in subscribe, publish and payload: the run's id, and the group's name"},
	{"{client}", "in subscribe, publish and payload: the client's number in its group, from 0"},
	{"{topic}", "in publish and payload: a number from 0, below topics"},
	{"{stamp}", "in payload: 25 characters that count and time the message. Without it, the stamp travels in a user property " +
		"under MQTT 5; under 3.x, loss and end-to-end latency are then not measured"},
	{"{seq}", "in payload: the message's number, for its client and topic"},
	{"{random:10:30}, {random:10.0:30.0}", "in payload: a number between the two ends, which are included, with as many decimals as they have"},
	{"{choice:a|b|c}", "in payload: one of these, at random"},
	{"{now}", "in payload: when the message was due; between double quotes as in 2026-03-01T09:30:00.000Z, and elsewhere Unix seconds"},
	{"{now_ms}", "in payload: the same time, in Unix milliseconds"},
	{"{uuid}", "in payload: a random UUID"},
	{"{client_id}, {username}, any column", "everywhere: the client's own value. A column comes before a built-in field of the same name"},
}

var credentialsRules = []string{
	"The file of --credentials, or of the key credentials, is a CSV with a header and one row for each client. " +
		"Commas, semicolons or tabs may separate the cells. Quotes, a byte-order mark, UTF-16 and CRLF are all read.",
	"Each column except the password is a field. A column named Serial No. becomes {serial_no}. " +
		"A test takes over and removes any session of these client ids, so do not use the ids of devices that are in service.",
}

var credentialsColumns = [][2]string{
	{"client_id", "the client id (one that mqtk makes up)"},
	{"username, password", "the login (that of -u and the password flags)"},
	{"cert, key", "the files of a client certificate, relative to the CSV; they turn TLS on (those of --cert and --key)"},
}

const scenarioExample = `name: plant
groups:
  - name: ovens
    clients: 2
    credentials: devices.csv
    qos: 1
    publish: plant/{site}/{client_id}/temp
    payload: '{"id":"{stamp}","temp":{random:10:30}}'
    stages:
      - {ramp: 10s, rate: 1000}
      - {storm: 5s}
  - name: dashboard
    qos: 1
    subscribe: plant/#`

const credentialsExample = `client_id,username,password,site
oven-1,oven1,007,north
oven-2,oven2,1e3,south`
