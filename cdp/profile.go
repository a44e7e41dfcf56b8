package cdp

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
)

// preferences make a full Chrome treat pages as the headless shell does. It would
// otherwise deny cookies and storage to other sites' frames and requests.
const preferences = `{"profile": {"cookie_controls_mode": 0}}`

// longestTemp leaves room for the socket that a full Chrome makes below TMPDIR.
// It does not start if the whole path is past 103 bytes.
const longestTemp = 55

// newProfile makes the folder for all that one browser writes.
func newProfile() (string, error) {
	profile, err := os.MkdirTemp("", "pagekiln-chrome-")
	if err != nil {
		return "", err
	}
	dir := filepath.Join(profile, "Default")
	if err := errors.Join(os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, "Preferences"), []byte(preferences), 0o600)); err != nil {
		return "", errors.Join(err, os.RemoveAll(profile))
	}
	return profile, nil
}

// keepFilesInProfile keeps a browser's temporary files and crash dumps in its profile.
func keepFilesInProfile(chrome *exec.Cmd, profile string) {
	temp := profile
	if path, err := filepath.Abs(chrome.Path); len(profile) > longestTemp && err == nil {
		chrome.Path, chrome.Dir, temp = path, profile, "."
	}
	chrome.Env = append(os.Environ(), "TMPDIR="+temp, "CHROME_CONFIG_HOME="+profile)
}
