// Package editors runs halinit-lsp in a real editor, set up as docs/reference/editors.md says.
package editors

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestNeovim(t *testing.T) {
	t.Parallel()
	nvim := testkit.NeedTool(t, "nvim", "neovim")
	page, err := os.ReadFile(filepath.Join(testkit.Module(t), "docs", "reference", "editors.md"))
	testkit.Must(t, err)
	_, setup, _ := strings.Cut(string(page), "```lua\n")
	setup, _, _ = strings.Cut(setup, "```")
	home := testkit.Files{"init.lua": setup}.Tree(t)
	dir := testkit.Files{
		"web.rc":   "service web /bin/web\n",
		"boot.rc":  "on   boot\r\n  write /𝄞 é surplus\r\n  start wbe\r\n",
		"peer.hcl": "service \"peer\" {\n  command = \"/bin/peer\"\n  after   = [\"web\"]\n}\n",
	}.Tree(t)
	session, err := filepath.Abs("testdata/session.lua")
	testkit.Must(t, err)

	cmd := exec.CommandContext(t.Context(), nvim, "--headless", "-n", "-i", "NONE", "-u", home+"/init.lua", "-S", session)
	cmd.Dir = dir
	cmd.Env = []string{"HOME=" + home, "LANG=C.UTF-8", "PATH=" + filepath.Dir(testkit.Program(t, "./cmd/halinit-lsp"))}
	result := testkit.Run(t, cmd)
	if result.Status != 0 {
		t.Fatalf("%+v", result)
	}
	testkit.Contains(t, result.Stdout,
		"problems: boot.rc argument-count surplus, boot.rc unknown-service wbe\n",
		"fixed:   start web\n",
		"definition: web in service web /bin/web\n",
		"completion: radio\n",
		"user USER", "Run as this user")
	for name, want := range map[string]string{
		"web.rc":   "service front /bin/web\n    user radio\n",
		"boot.rc":  "on boot\r\n    write /𝄞 é\r\n    start front\r\n",
		"peer.hcl": "service \"peer\" {\n  command = \"/bin/peer\"\n  after   = [\"front\"]\n}\n",
	} {
		if got, err := os.ReadFile(filepath.Join(dir, name)); string(got) != want {
			t.Errorf("%s holds %q, %v; want %q", name, got, err, want)
		}
	}
}
