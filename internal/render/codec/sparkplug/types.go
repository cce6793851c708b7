// Package sparkplug turns Sparkplug B payloads into JSON and back.
package sparkplug

import (
	"bytes"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// dataType is the type of a metric, parameter, property or column. 0 is unknown.
type dataType uint64

const (
	typeInt8 dataType = iota + 1
	typeInt16
	typeInt32
	typeInt64
	typeUInt8
	typeUInt16
	typeUInt32
	typeUInt64
	typeFloat
	typeDouble
	typeBoolean
	typeString
	typeDateTime
	typeText
	typeUUID
	typeDataSet
	typeBytes
	typeFile
	typeTemplate
	typePropertySet
	typePropertySetList
	typeInt8Array
	typeStringArray   dataType = 33
	typeDateTimeArray dataType = 34
)

var typeNames = [...]string{
	"Unknown", "Int8", "Int16", "Int32", "Int64", "UInt8", "UInt16", "UInt32", "UInt64", "Float", "Double", "Boolean", "String",
	"DateTime", "Text", "UUID", "DataSet", "Bytes", "File", "Template", "PropertySet", "PropertySetList",
	"Int8Array", "Int16Array", "Int32Array", "Int64Array", "UInt8Array", "UInt16Array", "UInt32Array", "UInt64Array",
	"FloatArray", "DoubleArray", "BooleanArray", "StringArray", "DateTimeArray",
}

func (t dataType) isSigned() bool { return t >= typeInt8 && t <= typeInt64 }

func (t dataType) isUnsigned() bool { return t >= typeUInt8 && t <= typeUInt64 || t == typeDateTime }

func (t dataType) isArray() bool { return t >= typeInt8Array && t <= typeDateTimeArray }

// element is the type of an array's elements. The arrays are numbered in the order of those.
func (t dataType) element() dataType { return t - typeInt8Array + typeInt8 }

// bits is the width of a number.
func (t dataType) bits() int {
	switch {
	case t >= typeInt8 && t <= typeUInt64:
		return 8 << ((t - typeInt8) % 4)
	case t == typeFloat:
		return 32
	}
	return 64
}

// slot says which field of a message holds a value. Every message has the
// first six in a row, from a number of its own; what follows them differs.
type slot protowire.Number

const (
	slotInt slot = iota
	slotLong
	slotFloat
	slotDouble
	slotBoolean
	slotString
	slotBytes // of a metric
	slotDataSet
	slotTemplate
	slotExtension

	slotPropertySet     = slotBytes // of a property
	slotPropertySetList = slotDataSet
)

// The field numbers of each message.
const (
	payloadTimestamp, payloadMetrics, payloadSeq, payloadUUID, payloadBody = 1, 2, 3, 4, 5

	metricName, metricAlias, metricTimestamp, metricType = 1, 2, 3, 4
	metricHistorical, metricTransient, metricNull        = 5, 6, 7
	metricMetadata, metricProperties, metricValue        = 8, 9, 10

	dataSetWidth, dataSetColumns, dataSetTypes, dataSetRows = 1, 2, 3, 4
	rowElements, elementValue                               = 1, 1

	templateVersion, templateMetrics, templateParameters, templateRef, templateIsDefinition = 1, 2, 3, 4, 5
	parameterName, parameterType, parameterValue                                            = 1, 2, 3

	setKeys, setValues, listSets              = 1, 2, 1
	propertyType, propertyNull, propertyValue = 1, 2, 3
)

// plainField is a field that is copied between the two forms as it is.
type plainField struct {
	number protowire.Number
	key    string
	of     dataType
}

var (
	payloadHead = []plainField{{payloadTimestamp, "timestamp", typeUInt64}, {payloadSeq, "seq", typeUInt64}, {payloadUUID, "uuid", typeString}, {payloadBody, "body", typeBytes}}
	metricHead  = []plainField{{metricName, "name", typeString}, {metricAlias, "alias", typeUInt64}, {metricTimestamp, "timestamp", typeUInt64}}
	metricFlags = []plainField{{metricHistorical, "is_historical", typeBoolean}, {metricTransient, "is_transient", typeBoolean}}
	metadata    = []plainField{
		{1, "is_multi_part", typeBoolean}, {2, "content_type", typeString}, {3, "size", typeUInt64}, {4, "seq", typeUInt64},
		{5, "file_name", typeString}, {6, "file_type", typeString}, {7, "md5", typeString}, {8, "description", typeString},
	}
	templateHead  = []plainField{{templateVersion, "version", typeString}, {templateRef, "template_ref", typeString}, {templateIsDefinition, "is_definition", typeBoolean}}
	parameterHead = []plainField{{parameterName, "name", typeString}}
)

const namespace = "spBv1.0/"

// IsTopic reports a topic of Sparkplug B.
func IsTopic(topic []byte) bool { return bytes.HasPrefix(topic, []byte(namespace)) }

// address is what a topic says: spBv1.0/GROUP/KIND/NODE, and perhaps /DEVICE. It is zero for any other topic.
type address struct{ group, kind, node, device string }

func addressOf(topic []byte) (a address) {
	rest, ours := strings.CutPrefix(string(topic), namespace)
	if !ours {
		return a
	}
	a.group, rest, _ = strings.Cut(rest, "/")
	a.kind, rest, _ = strings.Cut(rest, "/")
	a.node, a.device, _ = strings.Cut(rest, "/")
	return a
}

// isState reports a host's STATE message, which is JSON.
func (a address) isState() bool { return a.group == "STATE" && a.node == "" }

func (a address) isBirth() bool { return a.kind == "NBIRTH" || a.kind == "DBIRTH" }

// countsInSeq reports a message that the edge node numbers.
func (a address) countsInSeq() bool {
	return a.isBirth() || a.kind == "NDATA" || a.kind == "DDATA" || a.kind == "DDEATH"
}
