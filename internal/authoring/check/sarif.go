package check

import (
	"io"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
)

// The part of SARIF 2.1.0 that a report needs.
type (
	sarifLog struct {
		Schema  string     `json:"$schema"`
		Version string     `json:"version"`
		Runs    []sarifRun `json:"runs"`
	}
	sarifRun struct {
		Tool struct {
			Driver struct {
				Name  string      `json:"name"`
				Rules []sarifRule `json:"rules"`
			} `json:"driver"`
		} `json:"tool"`
		ColumnKind string        `json:"columnKind"`
		Results    []sarifResult `json:"results"`
	}
	sarifRule struct {
		ID    string    `json:"id"`
		Title sarifText `json:"shortDescription"`
	}
	sarifResult struct {
		RuleID    string          `json:"ruleId"`
		RuleIndex int             `json:"ruleIndex"`
		Level     diag.Severity   `json:"level"`
		Message   sarifText       `json:"message"`
		Locations []sarifLocation `json:"locations,omitempty"`
	}
	sarifText struct {
		Text string `json:"text"`
	}
	sarifLocation struct {
		Physical struct {
			Artifact struct {
				URI string `json:"uri"`
			} `json:"artifactLocation"`
			Region struct {
				Line   int `json:"startLine"`
				Column int `json:"startColumn,omitzero"`
			} `json:"region,omitzero"`
		} `json:"physicalLocation"`
	}
)

// WriteSARIF writes the report in SARIF 2.1.0, which code scanning services read.
func (r *Report) WriteSARIF(w io.Writer) error {
	run := sarifRun{ColumnKind: "unicodeCodePoints", Results: []sarifResult{}}
	driver := &run.Tool.Driver
	driver.Name, driver.Rules = "halinit", []sarifRule{}
	braces := strings.NewReplacer("{", "{{", "}", "}}") // Single ones make a placeholder.
	for _, d := range r.List {
		index := slices.IndexFunc(driver.Rules, func(rule sarifRule) bool { return rule.ID == d.Code })
		if index < 0 {
			index = len(driver.Rules)
			driver.Rules = append(driver.Rules, sarifRule{ID: d.Code, Title: sarifText{title(d.Code)}})
		}
		result := sarifResult{RuleID: d.Code, RuleIndex: index, Level: d.Severity, Message: sarifText{braces.Replace(d.Message)}}
		if d.File != "" {
			result.Locations = []sarifLocation{locationOf(d.Position)}
		}
		run.Results = append(run.Results, result)
	}
	return writeJSON(w, sarifLog{
		Schema:  "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json",
		Version: "2.1.0", Runs: []sarifRun{run},
	})
}

func locationOf(pos diag.Position) sarifLocation {
	uri := url.URL{Path: workspacePath(pos.File)}
	if filepath.IsAbs(uri.Path) {
		uri.Scheme = "file"
	}
	var location sarifLocation
	location.Physical.Artifact.URI = uri.String()
	location.Physical.Region.Line, location.Physical.Region.Column = pos.Line, pos.Column
	return location
}
