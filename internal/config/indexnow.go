package config

import "time"

// IndexNow configures the submission of a host's changed URLs.
type IndexNow struct {
	Key       string        `key:"key" is:"secret" check:"indexnow_key" help:"Turns it on. Any 8 to 128 letters, digits and dashes; the gateway serves it at /KEY.txt."`
	Endpoint  string        `key:"endpoint" def:"https://api.indexnow.org/indexnow" check:"web_url" help:"Where URLs are submitted."`
	BatchWait time.Duration `key:"batch_wait" def:"3s" min:"1ms" help:"How long a changed URL waits for others, to be submitted with them."`
}
