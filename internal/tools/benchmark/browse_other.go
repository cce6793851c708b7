//go:build !linux

package main

import (
	"context"
	"errors"
)

func (b *benchmark) reportBrowse(context.Context) (bool, error) {
	return false, errors.New("the browse rows need Linux; choose others with -only")
}
