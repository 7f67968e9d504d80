package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/halinit/halinit/internal/instance/why"
)

func newWhyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "why [flags] NAME [FILE|DIR]...",
		Short: "Explain why a service or a HAL is or is not up, and how to fix it",
		Long: `Why follows a service, or a HAL named FQNAME/INSTANCE, link by link: manifest,
interface line, class or trigger, program, policy and, on a running instance, its
last exit and output. It ends with the fix, and runs and changes nothing.

Given no root and no files, it studies those of the running instance.`,
		Example: "  halinit why web\n  halinit why --root build/root android.hardware.freg@1.0::IFreg/default",
		Args:    cobra.MinimumNArgs(1),
	}
	flags := addInputFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		subject, err := parseSubject(args[0])
		if err != nil {
			return err
		}
		request, err := flags.request(args[1:])
		if err != nil {
			return err
		}
		explanation, err := why.Explain(cmd.Context(), request, subject)
		if err != nil {
			return err
		}
		if err := explanation.Print(cmd.OutOrStdout()); err != nil || !explanation.Unknown {
			return err
		}
		return exitStatus(1)
	}
	return cmd
}

// parseSubject goes by "::", since a service's name may have an "@" too.
func parseSubject(text string) (why.Subject, error) {
	if text != "" && !strings.Contains(text, "::") {
		return why.Subject{Service: text}, nil
	}
	name, err := parseHALName(text)
	return why.Subject{HAL: name}, err
}
