package harness

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// Figure is a measured value, and how to print it.
type Figure struct {
	Value float64
	Text  string
}

// Time is a duration.
func Time(d time.Duration) Figure { return Nanoseconds(float64(d)) }

// Nanoseconds is a duration that may have a fraction.
func Nanoseconds(ns float64) Figure { return scaled(ns, 1000, " ns", " µs", " ms", " s") }

// Bytes is an amount of memory.
func Bytes(n int64) Figure { return scaled(float64(n), 1024, " B", " KiB", " MiB", " GiB") }

// Rate is a number of things in a second.
func Rate(perSecond float64) Figure { return scaled(perSecond, 1000, "/s", "k/s", "M/s") }

// Count is a plain number.
func Count(n float64) Figure { return Figure{n, round(n)} }

func scaled(value, step float64, units ...string) Figure {
	shown := value
	for ; math.Abs(shown) >= step && len(units) > 1; units = units[1:] {
		shown /= step
	}
	return Figure{value, round(shown) + units[0]}
}

// round keeps three significant digits, and never uses an exponent.
func round(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// Target is a bound on a ratio or a figure. The zero value is no target.
type Target struct {
	relation string
	bound    float64
}

// AtMost is met by bound or less.
func AtMost(bound float64) Target { return Target{"≤", bound} }

// Below is met by less than bound.
func Below(bound float64) Target { return Target{"<", bound} }

// AtLeast is met by bound or more.
func AtLeast(bound float64) Target { return Target{"≥", bound} }

func (t Target) verdict(value float64, bound string) string {
	if t.relation == "" {
		return ""
	}
	outcome := "**missed**"
	if (value == t.bound && t.relation != "<") || (value < t.bound && t.relation != "≥") || (value > t.bound && t.relation == "≥") {
		outcome = "met"
	}
	return fmt.Sprintf("%s %s: %s", t.relation, bound, outcome)
}

// Row is the work, halinit's figure, the peer's, their ratio, and the target.
type Row [5]string

// Table collects the results.
type Table struct{ Rows []Row }

// Compare adds a row whose target is for halinit's figure over the peer's.
func (t *Table) Compare(work string, ours Figure, peer string, theirs Figure, target Target) {
	ratio := ours.Value / theirs.Value
	t.Rows = append(t.Rows, Row{work, ours.Text, peer + ": " + theirs.Text, round(ratio), target.verdict(ratio, round(target.bound))})
}

// Report adds a row with no peer, whose target is for the figure itself.
func (t *Table) Report(work string, ours Figure, target Target) {
	t.Rows = append(t.Rows, Row{work, ours.Text, "", "", target.verdict(ours.Value, round(target.bound))})
}

// WriteJSON prints the rows on one line.
func (t *Table) WriteJSON(w io.Writer) error { return json.NewEncoder(w).Encode(t.Rows) }

// WriteMarkdown prints a table that also reads well on a terminal.
func (t *Table) WriteMarkdown(w io.Writer) error {
	rows := append([]Row{{"Work", "halinit", "Against", "Ratio", "Target"}, {}}, t.Rows...)
	for column := range len(Row{}) {
		width := 0
		for _, row := range rows {
			width = max(width, utf8.RuneCountInString(row[column]))
		}
		rows[1][column] = strings.Repeat("-", width)
		for i := range rows {
			rows[i][column] = fmt.Sprintf("%-*s", width, rows[i][column])
		}
	}
	for _, row := range rows {
		if _, err := fmt.Fprintf(w, "| %s |\n", strings.Join(row[:], " | ")); err != nil {
			return err
		}
	}
	return nil
}
