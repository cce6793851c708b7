package browse

import (
	"github.com/gdamore/tcell/v2"
	"github.com/rivo/uniseg"
)

// area is a rectangle of the screen.
type area struct{ x, y, width, height int }

func (a area) contains(x, y int) bool {
	return x >= a.x && x < a.x+a.width && y >= a.y && y < a.y+a.height
}

// canvas draws lines into areas.
type canvas struct {
	screen tcell.Screen
	styles [strong + 1]tcell.Style
}

// newCanvas uses the terminal's own palette and background, so that it suits light and dark ones.
func newCanvas(screen tcell.Screen, colour bool) canvas {
	c := canvas{screen: screen}
	base := tcell.StyleDefault
	c.styles[faint] = base.Dim(true)
	c.styles[alarm] = base.Bold(true)
	c.styles[strong] = base.Reverse(true)
	if colour {
		c.styles[naming] = base.Foreground(tcell.ColorTeal)
		c.styles[quoted] = base.Foreground(tcell.ColorGreen)
		c.styles[figure] = base.Foreground(tcell.ColorPurple)
		c.styles[alarm] = c.styles[alarm].Foreground(tcell.ColorMaroon)
	}
	return c
}

// write draws a line into a row of an area, and marks where it is cut. A highlighted one fills the row.
func (c *canvas) write(a area, row int, l line, highlighted bool) {
	if row < 0 || row >= a.height {
		return
	}
	x, y, end := a.x, a.y+row, a.x+a.width
	lastStart := x
	for _, s := range l {
		style := c.styles[s.role]
		if highlighted {
			style = c.styles[strong]
		}
		for rest, state := s.text, -1; rest != ""; {
			var cluster string
			var columns int
			cluster, rest, columns, state = uniseg.FirstGraphemeClusterInString(rest, state)
			if x+columns > end {
				c.screen.Put(lastStart, y, "…", style)
				return
			}
			if columns > 0 {
				c.screen.Put(x, y, cluster, style)
				lastStart = x
				x += columns
			}
		}
	}
	for ; highlighted && x < end; x++ {
		c.screen.Put(x, y, " ", c.styles[strong])
	}
}
