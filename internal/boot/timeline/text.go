package timeline

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/halinit/halinit/internal/text/termtext"
)

// barWidth is the number of characters that stand for the whole boot.
const barWidth = 30

// WriteText writes the timeline as a table with a bar in each row.
func (t Timeline) WriteText(w io.Writer) error {
	chart := t.chart()
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, chart.title)
	for _, section := range chart.sections {
		fmt.Fprintf(out, "\n%s\n", section.title)
		for _, row := range section.rows {
			fmt.Fprintf(out, "%9s  %9s  %s  %s\n", brief(row.began()), "+"+brief(row.ended()-row.began()), chart.bar(row),
				termtext.Escape(strings.TrimSuffix(row.name+": "+row.note, ": ")))
		}
	}
	var keys []string
	for _, phase := range legend {
		keys = append(keys, fmt.Sprintf("%c %s", phase.glyph, phase.name))
	}
	fmt.Fprintf(out, "\n%s\n", strings.Join(keys, "   "))
	return out.Flush()
}

func (c chart) bar(row row) string {
	cells := []byte(strings.Repeat(" ", barWidth))
	for _, span := range c.visible(row) {
		first := min(int(c.share(span.from)*barWidth), barWidth-1)
		last := min(int(c.share(span.to)*barWidth), barWidth-1)
		for i := first; i <= last; i++ {
			cells[i] = span.phase.glyph
		}
	}
	return "|" + string(cells) + "|"
}
