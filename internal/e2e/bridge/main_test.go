package bridge_test

import (
	"testing"

	"mqtk/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }
